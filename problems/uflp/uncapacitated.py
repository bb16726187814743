"""Solves an instance without capacities: chooses the searches that suit its rules and structure, and runs them."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.base.pace import paced
from agileopt.base.slices import OutOfTime
from agileopt.engine.search import Found
from agileopt.model.memo import Memo
from agileopt.problem import Engine, Infeasible
from agileopt.problems.uflp import check, reduction
from agileopt.problems.uflp.bound import Ascent
from agileopt.problems.uflp.covering import center
from agileopt.problems.uflp.covering.search import completed
from agileopt.problems.uflp.covering.start import covering_start, cycle_count, score_of, sparse_links
from agileopt.problems.uflp.model import UNSERVED, Instance
from agileopt.problems.uflp.prepare import Prepared, prepare, refined, usable_facilities
from agileopt.problems.uflp.search import (
    FINISHING_SECONDS_PER_CUSTOMER,
    PAPER_THRESHOLDS,
    build_search,
    decode_arrays,
    shuffled,
)

SEARCH_SHARE = 0.5  # of the time, when a bound is wanted too
CENTER_SEARCH_SHARE = 0.8  # the same for the objective "center", whose bound is quick
SAME_COST = 1e-9  # a bound this close to the objective differs from it by the rounding of the costs alone

Indices = NDArray[np.intp]
Start = tuple[Indices, Indices | None] | None  # an earlier plan's open facilities and, under capacities, its assignment


class Outcome(NamedTuple):
    opened: Indices
    assignment: Indices
    bound: float | None
    # For alternatives: the open facilities and the assignment in any `best` buffer of the first search.
    decode: Callable[[NDArray[np.int32]], tuple[Indices, Indices]] | None

    def as_start(self) -> Start:
        return self.opened, self.assignment


def solve(
    instance: Instance,
    engine: Engine,
    start: Start,
    prove_bound: bool,
    share: float = 1.0,
    method: str = "best",
    thresholds: Any = PAPER_THRESHOLDS,
) -> Outcome:
    """Return the open facilities, each customer's, and a bound if one is asked for, in a share of the time left.

    The bound is in the objective's own terms: for "cover", it is the most demand that any plan can cover.
    """
    kept = None if start is None else np.asarray(start[0]).tolist()
    if instance.objective == "center":
        return _solve_center(instance, engine, kept, prove_bound, share, method)
    if reduction.is_plain(instance):
        return _solve_plain(instance, engine, kept, prove_bound, share, method, thresholds, is_optional=False)
    may_close_all = instance.open_exactly is None and not instance.fixed_open.any() and instance.may_go_unserved.all()
    unserved_cost = float(instance.penalties.sum()) if may_close_all and instance.penalties is not None else math.inf
    empty_plan = np.empty(0, np.intp), np.full(instance.customer_count, UNSERVED)
    if may_close_all and instance.fixed_closed.all():
        return Outcome(*empty_plan, unserved_cost if prove_bound else None, None)
    plain, is_optional = reduction.plain_instance(instance), bool(instance.may_go_unserved.any())
    opened, assignment, bound, decode = _solve_plain(
        plain, engine, kept, prove_bound, share, method, thresholds, is_optional
    )

    def restored(opened: Indices, assignment: Indices) -> tuple[Indices, Indices]:
        is_worse = unserved_cost < _cost(plain, opened, assignment)
        return empty_plan if is_worse else (opened, reduction.assignment_to(instance, opened))

    if bound is not None:
        bound = float(instance.demands.sum()) - bound if instance.objective == "cover" else min(bound, unserved_cost)
    plan = restored(opened, assignment)
    if bound is not None and instance.objective == "cover":
        covered = float(instance.demands[plan[1] != UNSERVED].sum())
        bound = covered if math.isclose(bound, covered, rel_tol=SAME_COST) else max(bound, covered)
    return Outcome(*plan, bound, decode and (lambda best: restored(*decode(best))))


def _solve_plain(
    instance: Instance,
    engine: Engine,
    start: list[int] | None,
    prove_bound: bool,
    share: float,
    method: str,
    thresholds: Any,
    is_optional: bool,
) -> Outcome:
    prepared, count = prepare(instance, Memo() if prove_bound else engine.memo), instance.open_exactly
    share *= SEARCH_SHARE if prove_bound else 1.0
    if method == "best" and (is_link := sparse_links(prepared.network, count is not None)) is not None:
        prepared, found = _anneal_covers(instance, engine, prepared, is_link, start, share, is_optional)
    else:
        if count and method == "best" and instance.costs is not None:
            prepared = refined(instance, prepared, _arbitrary_cost(prepared, count))
        found = engine.run(build_search(prepared, method, start, count or 0, engine.clock.deadline, thresholds), share)
    decode = partial(decode_arrays, instance, prepared)
    opened, assignment = decode(found.best)
    bound = _lower_bound(instance, engine, prepared, found) if prove_bound else None
    return Outcome(opened, assignment, bound, decode)


def _arbitrary_cost(prepared: Prepared, count: int) -> float:
    """Return the cost, rounded up, of some plan with so many facilities. Among dense links it seldom needs a "never"."""
    network, is_fixed = prepared.network, np.zeros(prepared.network.facility_count, bool)
    is_fixed[prepared.fixed] = True
    is_open = completed(is_fixed, count, shuffled(network.facility_count))
    return prepared.objective_of(score_of(network, is_open) + network.customer_count + count)


def _anneal_covers(
    instance: Instance,
    engine: Engine,
    prepared: Prepared,
    is_link: NDArray[np.bool_],
    start: list[int] | None,
    share: float,
    is_optional: bool,
) -> tuple[Prepared, Found]:
    """Find covers and anneal each. Return the best plan, and the prepared instance in whose units its score is."""
    count, deadline = instance.open_exactly, engine.seconds + share * engine.seconds_left
    cycles = cycle_count(engine, prepared.network, share) if count else 1

    def share_left() -> float:
        left = engine.seconds_left
        return max(0.0, (deadline - engine.seconds) / left) if 0 < left < math.inf else share

    def anneal(cover: list[int], cycle: int) -> Found:
        search = build_search(prepared, "best", cover, count or 0, engine.clock.deadline)
        return engine.run(search, share_left() / (cycles - cycle))

    cover = covering_start(engine, prepared, is_link, count, start, share, is_optional, 0)
    if count:
        opened = np.array(cover)
        prepared = refined(instance, prepared, _cost(instance, opened, reduction.assignment_to(instance, opened)))
    best = anneal(cover, 0)
    for cycle in range(1, cycles):
        if engine.stopped or engine.seconds >= deadline:
            break
        try:
            part = share_left() / (cycles - cycle)
            found = anneal(covering_start(engine, prepared, is_link, count, None, part, is_optional, cycle), cycle)
        except OutOfTime:
            break
        best = found if found.score < best.score else best
    return prepared, best


def _lower_bound(instance: Instance, engine: Engine, prepared: Prepared, found: Found) -> float:
    opened, assignment = decode_arrays(instance, prepared, found.best)
    objective = _cost(instance, opened, assignment)
    if engine.seconds_left > engine.seconds / 2 and (finer := refined(instance, prepared, objective)) is not prepared:
        prepared, found = finer, Found(int((objective - finer.offset) * finer.scale), found.best)
    paid = prepared.in_kernel_units(check.service_costs(instance, assignment), found.best)
    reserve = paced(FINISHING_SECONDS_PER_CUSTOMER * instance.customer_count)
    lowest = Ascent(engine, prepared, instance.open_exactly, found, reserve).run(paid)
    return objective if math.isclose(lowest, objective, rel_tol=SAME_COST) else min(lowest, objective)


def _cost(instance: Instance, opened: Indices, assignment: Indices) -> float:
    return float(instance.opening_costs[opened].sum() + check.service_costs(instance, assignment).sum())


def _solve_center(
    instance: Instance, engine: Engine, start: list[int] | None, prove_bound: bool, share: float, method: str
) -> Outcome:
    usable, count = usable_facilities(instance), instance.open_exactly
    assert count is not None
    distances, is_fixed = reduction.rates_in_reach(instance, usable), instance.fixed_open[usable]
    if (is_unservable := np.isinf(distances.min(axis=1))).any():
        raise Infeasible(f"no facility that may open can serve {instance.customer_name(int(is_unservable.argmax()))}")
    is_kept = np.isin(usable, start or []) & ~is_fixed
    is_open = center.farthest_first(distances, count, is_fixed | is_kept & (is_kept.cumsum() <= count - is_fixed.sum()))
    if method == "best":
        share *= CENTER_SEARCH_SHARE if prove_bound else 1.0
        is_open = center.least_radius(engine, distances, count, is_fixed, is_open, share)
    opened = usable[is_open]
    assignment, bound = reduction.assignment_to(instance, opened), None
    if prove_bound:
        radius = float(check.unit_rates(instance, assignment).max())
        lowest = center.radius_bound(engine, distances, count, center.radius_of(distances, is_open))
        bound = radius if math.isclose(lowest, radius, rel_tol=SAME_COST) else min(lowest, radius)
    return Outcome(opened, assignment, bound, None)
