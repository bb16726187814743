"""The forms of method `paper`, from L. do C. Martins's thesis. They differ in their savings and in their range of β.

Two of them weigh the classic saving s(i, j) against what the two stops are worth, by the thesis's equation 3.8:
α s(i, j) + (1 - α) (w(i) + w(j)). With optional backhauls (section 3.2.3), w is the penalty for skipping a collection. In
team orienteering (section 8.1.6), it is the reward. The construction itself is in `kernels.savings`.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.kernel import geometric_thresholds
from agileopt.model.memo import Memo
from agileopt.model.options import variant_for, variant_option
from agileopt.problems.vrp.model.instance import Instance
from agileopt.problems.vrp.search.kernels.problem_data import LONGEST_LEG
from agileopt.problems.vrp.search.kernels.record import Savings
from agileopt.problems.vrp.search.prepare import Prepared
from agileopt.problems.vrp.search.savings_list import distance_savings, neighbour_arcs, sorted_savings

BACKHAUL_ALPHA = 0.8  # as the thesis calibrates it
# The thesis gives no α for rewards, and a good one depends on their unit. The first run takes the first; the others draw one.
REWARD_ALPHAS = (0.8, 1.0, 0.6, 0.9, 0.7, 0.5)
MOST_LISTED_ARCS = 1 << 20  # in the lists of all α together. A larger instance gets fewer lists, down to one
MOST_WORTH = 2 * LONGEST_LEG  # of a stop in the kernels' unit of distance, so that a saving fits its sorting key


class Variant(NamedTuple):
    thresholds: NDArray[np.int32]  # of the geometric distribution, for its range of β
    savings: Callable[[Prepared, Memo, bool], Savings]  # the flag tells whether routes can be reversed
    fits: Callable[[Instance], bool] = lambda instance: True
    needs: str = ""  # of an instance that it fits


def _collects(prepared: Prepared) -> NDArray[np.bool_]:
    return np.any(prepared.scaled.stops.collection[: prepared.problem.first_reload], axis=1)


def _worth(amounts: NDArray[np.float64]) -> NDArray[np.float64]:
    """A mandatory stop's amount is infinite. It counts as the greatest of the others."""
    return np.minimum(amounts, amounts.max(where=np.isfinite(amounts), initial=0))


def _distance_savings(prepared: Prepared, memo: Memo, reversible: bool) -> Savings:
    collects = _collects(prepared)
    return memo(distance_savings, prepared.geography, collects if collects.any() else collects[:0], reversible)


def _penalty_savings(prepared: Prepared, memo: Memo, reversible: bool) -> Savings:
    """Equation 3.8 applies only to the arcs between two collections."""
    arcs, collects = memo(neighbour_arcs, prepared.geography, reversible), _collects(prepared)
    worth = np.minimum(_worth(prepared.scaled.stops.penalty) * prepared.scaled.cost_scale, MOST_WORTH)
    weighted = BACKHAUL_ALPHA * arcs.saved + (1 - BACKHAUL_ALPHA) * (worth[arcs.tails] + worth[arcs.heads])
    saved = np.where(collects[arcs.tails] & collects[arcs.heads], weighted.astype(np.int64), arcs.saved)
    return sorted_savings(arcs._replace(saved=saved), collects, reversible)._replace(weighs_collections=1)


def _reward_savings(prepared: Prepared, memo: Memo, reversible: bool) -> Savings:
    """Return a list for each α. Every arc is tried, whether it saves anything or not."""
    arcs, collects = memo(neighbour_arcs, prepared.geography, reversible), _collects(prepared)
    worth = _worth(prepared.scaled.stops.reward + prepared.scaled.stops.penalty) * prepared.geography.scale
    both = worth[arcs.tails] + worth[arcs.heads]
    lists = []
    for alpha in REWARD_ALPHAS[: max(1, MOST_LISTED_ARCS // max(1, len(both)))]:
        shrink = MOST_WORTH / max(MOST_WORTH, (1 - alpha) * worth.max())
        saved = (shrink * (alpha * arcs.saved + (1 - alpha) * both)).astype(np.int64)
        lists.append(sorted_savings(arcs._replace(saved=saved), collects, reversible))
    tails, heads = np.concatenate([one.tails for one in lists]), np.concatenate([one.heads for one in lists])
    return lists[0]._replace(tails=tails, heads=heads, positive=len(both), lists=len(lists))


def _has_optional_backhauls(instance: Instance) -> bool:
    is_optional = np.isfinite(instance.stops.penalty) & instance.is_stop
    collects = np.any(instance.stops.collection[is_optional], axis=1)
    return not instance.has_rewards and bool(collects.any() and collects.all())


CLASSIC = Variant(geometric_thresholds(0.25, 0.35), _distance_savings)
# Without --variant, an instance takes the first that fits it.
VARIANTS = {
    "orienteering": Variant(
        geometric_thresholds(0.3, 0.3), _reward_savings, lambda instance: instance.has_rewards, "stops with a reward"
    ),
    "optional-backhauls": Variant(
        geometric_thresholds(0.01, 0.5),
        _penalty_savings,
        _has_optional_backhauls,
        "collections with a skip_cost or a penalty, no other optional stops and no rewards",
    ),
    "savings": CLASSIC,
}
VARIANT = variant_option(VARIANTS)._replace(
    help=f"with --method paper: {', '.join(VARIANTS)} (default: the first that fits the instance)"
)


def chosen_variant(instance: Instance, method: str, name: str | None) -> Variant:
    """Return the variant of that name, or else the one that fits. Other methods start from the classic savings."""
    if name is None and method != "paper":
        return CLASSIC
    fitting = [key for key, variant in VARIANTS.items() if variant.fits(instance)]
    if name is None:
        return VARIANTS[fitting[0]]
    if variant_for(name, method, VARIANTS) not in fitting:
        raise InputError(f"variant {name} needs {VARIANTS[name].needs}; this instance takes {' or '.join(fitting)}")
    return VARIANTS[name]
