"""The `peakline_bus` pytest fixture. It and the objects that it gives are public for good.

pytest loads this file in every project that has Peakline installed, so it imports little.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from peakline_sim._bench import SimulatedBus


@pytest.fixture
def peakline_bus(tmp_path_factory: pytest.TempPathFactory) -> Iterator["SimulatedBus"]:
    """An RS-485 bus of simulated Peakline boards, in virtual time."""
    from peakline_sim._bench import simulated_bus

    with simulated_bus(tmp_path_factory.mktemp("peakline")) as bus:
        yield bus
