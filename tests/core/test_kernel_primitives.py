"""The cooling schedule, and the small functions that every problem's kernels are built from."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agileopt.base.scaling import power_of_two_scale
from agileopt.engine import kernels
from agileopt.engine.search import restart_levels
from agileopt.kernel import (
    PROGRESS_LEVELS,
    Proposal,
    Turn,
    claim,
    fork,
    geometric_cooling,
    index_of,
    pack,
    priority_of,
    spread_team,
    temperature_at,
    value_of,
)

moves = st.tuples(st.integers(-(2**41), 2**41), st.integers(0, 2**20 - 1))


def temperatures(cooling, scale=1):
    return np.array([temperature_at(cooling, level, scale) for level in range(PROGRESS_LEVELS)])


def test_cooling_falls_by_a_constant_factor_from_the_first_temperature_to_the_last():
    found = temperatures(geometric_cooling(8, 0.5, unit=10**9))
    assert (found[0], found[-1]) == (8 * 10**9, 5 * 10**8)
    assert found[1:] / found[:-1] == pytest.approx((0.5 / 8) ** (1 / (PROGRESS_LEVELS - 1)))


def test_a_relative_temperature_is_a_fraction_of_the_kernels_scale():
    found = temperatures(geometric_cooling(0.25, 0.125, fraction_bits=16), scale=4000)
    assert (found[0], found[-1]) == (1000, 500)


def test_the_temperature_is_zero_outside_its_levels():
    found = temperatures(geometric_cooling(400, 100, levels=range(10, 13)))
    assert found[9:14] == pytest.approx([0, 400, 200, 100, 0], abs=1) and np.count_nonzero(found) == 3


def test_a_quench_fades_the_temperature_to_zero_for_good():
    found = temperatures(geometric_cooling(1024, 1024, quench=range(800, 804)))
    assert found[799:805] == pytest.approx([1024, 1024, 768, 512, 256, 0], abs=1) and not found[804:].any()


@given(moves, moves)
def test_packed_keys_order_by_value_and_then_by_index(one, other):
    assert (value_of(pack(*one)), index_of(pack(*one))) == one
    assert (pack(*one) < pack(*other)) == (one < other)


@given(st.floats(1e-100, 1e100), st.integers(1, 60))
def test_a_scale_is_the_greatest_power_of_two_that_fits(greatest, bits):
    scale = power_of_two_scale(greatest, bits)
    assert 2 ** (bits - 1) <= greatest * scale < 2**bits and np.frexp(scale)[0] == 0.5


def test_restarts_are_evenly_spaced_and_end_before_the_search():
    assert restart_levels(512, 128) == (512, 640, 768, 896)


def test_claims_past_the_room_for_them_are_counted_but_not_stored():
    proposal = Proposal(None, np.zeros(3, np.int32))
    for resource in 7, 8, 9:
        claim(proposal, resource)
    assert proposal.claims.tolist() == [3, 7, 8]


def test_a_change_that_is_better_by_a_whole_scale_always_has_the_lower_priority():
    scale = 1 << 20
    better, worse = ([priority_of(change, scale, fork(1, draw)) for draw in range(200)] for change in (-scale, 0))
    assert max(better) < min(worse) and len(set(worse)) > 100


@given(st.integers(0, 50), st.integers(1, 9))
def test_a_team_shares_out_every_index_once(count, members):
    shares = [spread_team(Turn(0, 0, 0, member, members), count) for member in range(members)]
    assert [index for share in shares for index in share] == list(range(count))


def test_the_worse_half_of_each_island_restarts_from_its_best():
    scores = np.array([5, 1, 9, 3, 2, 8, 7, 4])
    rows = kernels.Rows(np.arange(8), scores, row_length=1, persistent_length=1, best_offset=0)
    for row in range(8):
        kernels.restart_runs(row, rows, kernels.RowCopy(0, 0, 1, 0), 8, 4)
    assert rows.words.tolist() == [1, 1, 1, 3, 4, 4, 4, 7]


def test_the_reduction_keeps_the_first_of_the_best_rows_only_if_it_beats_the_incumbent():
    rows = kernels.Rows(np.array([10, 11, 12]), np.array([4, 2, 2]), row_length=1, persistent_length=1, best_offset=0)
    for score_to_beat, incumbent in (2, 0), (3, 11):
        found = kernels.Reduction(*np.zeros((3, 1), int))
        kernels.reduce_runs(0, rows, found, 3, score_to_beat)
        assert np.ravel(found).tolist() == [2, 1, incumbent]
