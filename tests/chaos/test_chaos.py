"""A few of `make chaos`'s seeds, and proof that it can fail."""

import pytest

from tests.chaos.__main__ import play_without
from tests.chaos.mutations import WITHOUT

# Each was found by `make chaos WITHOUT=...`. Find another so, should the plans change.
NOTICED_BY = {
    "gateway-tie": 8,
    "versions": 3,
    "overlap": 3,
    "sequence": 3,
    "clock-doubts": 13,
    "true-times": 3,
    "hand-over": 18,
    "idle": 2,
    "kva": 2,
}


@pytest.mark.parametrize("seed", sorted(set(NOTICED_BY.values())))
def test_each_bill_is_right_or_held(seed):
    result = play_without(None, seed)
    assert result.failures == [] and result.bills["right"]


def test_a_seed_replays_exactly():
    assert play_without(None, 1).transcript == play_without(None, 1).transcript


@pytest.mark.parametrize("safeguard", WITHOUT)
def test_a_safeguard_that_is_taken_out_is_missed(safeguard, full):
    if not full and safeguard not in ("sequence", "idle"):
        pytest.skip("the rest run with --full")
    assert play_without(safeguard, NOTICED_BY[safeguard]).failures
