import pytest

from tests.billing.clerk import Clerk


@pytest.fixture
def clerk(cli, database, db_url, tmp_path):
    return Clerk(cli, database, db_url, tmp_path)
