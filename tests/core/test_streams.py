import numpy as np
import pytest
from scipy import stats

from agileopt.kernel.streams import (
    BETA_LEVELS,
    below,
    exponential_quantiles,
    fork,
    geometric,
    geometric_thresholds,
    tolerated_loss,
)

DRAWS = 20_000


def uniforms(seed, run):
    stream = fork(fork(0, seed), run)
    return np.array([below(fork(stream, step), 1 << 31) for step in range(DRAWS)]) / (1 << 31)


def test_forks_are_splitmix64s_published_outputs():
    assert [fork(1234567, label) % 2**64 for label in range(3)] == [
        6457827717110365317,
        3203168211198807973,
        9817491932198370423,
    ]


@pytest.mark.parametrize(("level", "beta"), [(0, 0.4), (BETA_LEVELS - 1, 0.8)])
def test_geometric_draws_have_the_geometric_distribution(level, beta):
    thresholds = geometric_thresholds(0.4, 0.8).tolist()
    positions = np.minimum([geometric(fork(7, draw), thresholds, level) for draw in range(DRAWS)], 5)
    expected = [*(beta * (1 - beta) ** np.arange(5)), (1 - beta) ** 5]
    assert stats.chisquare(np.bincount(positions, minlength=6), DRAWS * np.array(expected)).pvalue > 0.001


def test_tolerated_losses_are_exponential():
    quantiles = exponential_quantiles().tolist()
    losses = [tolerated_loss(fork(3, draw), quantiles, 10**6) / 10**6 for draw in range(DRAWS)]
    assert stats.kstest(losses, "expon").pvalue > 0.001


@pytest.mark.parametrize("neighbour", [(0, 1), (1, 0), (1, 1), (-1, 0), (2**32, 0)])
def test_neighbouring_runs_and_seeds_are_uncorrelated(neighbour):
    ours, theirs = uniforms(0, 0), uniforms(*neighbour)
    assert stats.kstest(theirs, "uniform").pvalue > 0.001
    for lag in -1, 0, 1:
        assert abs(np.corrcoef(ours, np.roll(theirs, lag))[0, 1]) < 4 / DRAWS**0.5
    assert stats.chisquare(np.histogram2d(ours, theirs, 8)[0].ravel()).pvalue > 0.001


def test_the_first_draws_of_consecutive_runs_are_uncorrelated():
    firsts = np.array([below(fork(fork(fork(0, 0), run), 0), 1 << 31) for run in range(DRAWS)])
    assert abs(np.corrcoef(firsts[1:], firsts[:-1])[0, 1]) < 4 / DRAWS**0.5
