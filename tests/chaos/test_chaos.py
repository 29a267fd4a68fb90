"""A few of `make chaos`'s seeds, and proof that it can fail."""

import pytest

from tests.chaos.__main__ import play_without
from tests.chaos.mutations import WITHOUT


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_each_bill_is_right_or_held(seed):
    result = play_without(None, seed)
    assert result.failures == [] and result.bills["right"]


def test_a_seed_replays_exactly():
    assert play_without(None, 1).transcript == play_without(None, 1).transcript


@pytest.mark.parametrize("safeguard", WITHOUT)
def test_a_safeguard_that_is_taken_out_is_missed(safeguard, full):
    if not full and safeguard not in ("sequence",):
        pytest.skip("the rest run with --full")
    assert any(play_without(safeguard, seed).failures for seed in range(3, 100))
