import pytest

from tests.billing.desk import Desk


@pytest.fixture
def desk(cli, database, db_url, tmp_path):
    return Desk(cli, database, db_url, tmp_path)
