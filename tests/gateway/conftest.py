import contextlib

import pytest

from tests.gateway.site import Site


@pytest.fixture
def site(tmp_path, mosquitto):
    with contextlib.ExitStack() as stack:
        yield Site(stack, tmp_path, mosquitto)
