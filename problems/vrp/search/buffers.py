"""The memory of a run, and of a member of a team."""

from functools import cache
from typing import Any

import numpy as np

from agileopt.kernel import Buffer, Proposal
from agileopt.problems.routing.kernels import Queue
from agileopt.problems.vrp.search.kernels.changes import MOST_ROUTES, proposal_length
from agileopt.problems.vrp.search.kernels.control import SEARCH_STATE
from agileopt.problems.vrp.search.kernels.cooperation import Member
from agileopt.problems.vrp.search.kernels.problem_data import NEIGHBOURS, ProblemData
from agileopt.problems.vrp.search.kernels.record import CURSOR, ChangeLog, RouteCache, Run
from agileopt.problems.vrp.search.kernels.route_cache import MOST_SLOTS, SLOT_STOPS, SLOTS_PER_NODE
from agileopt.problems.vrp.search.kernels.routes import JOURNAL_COUNTS, USED_OF_TYPE, Journal, Plan, Routes
from agileopt.problems.vrp.search.rules.kernel_sets import CAPACITY_ONLY, COMMON, KernelSet
from agileopt.problems.vrp.search.subproblem.layout import SEGMENTS, SLOTS, Segments, Slots, Subproblem
from agileopt.problems.vrp.search.subproblem.timing import Legs, SegmentTimes, SlotTimes, Times

MOST_LEGS = 256  # in a proposal
LONE_CLAIMS = 2 + MOST_ROUTES  # a lone run's: their number, the fleet and the routes
MOST_REMOVED = 2 * NEIGHBOURS  # stops in a planar step; its keys hold the seed's neighbours first
BEST_ROWS = 3  # see `Run.best`


def run(problem: ProblemData, kernels: KernelSet, savings: int, iterates: bool) -> Run:
    """A run that `iterates` constructs in its steps too, of which a large construction takes several."""
    count = problem.node_count
    log_length = 2 << count.bit_length()  # a power of two that holds every node and every route
    cached = min(MOST_SLOTS, SLOTS_PER_NODE * count) if iterates else 0
    return Run(
        plan=Plan(
            routes=_routes(problem), committed=_routes(problem), journal=_journal(count), summaries=_summaries(problem)
        ),
        queue=_queue(count),
        is_discarded=Buffer(np.int8, savings, scratch=not iterates),
        search_state=Buffer(np.int64, len(SEARCH_STATE)),
        absence=Buffer(np.int64, count),
        best=Buffer(np.int32, BEST_ROWS * count),
        best_score=Buffer(np.int64, 1),
        log=ChangeLog(
            entries=Buffer(np.int32, log_length, scratch=True),
            count=Buffer(np.int64, 1),
            latest=Buffer(np.int32, 2 * count, scratch=True),
        ),
        subproblem=subproblem(kernels),
        times=_times(kernels),
        proposal=Proposal(
            words=Buffer(np.int32, proposal_length(MOST_LEGS), scratch=True),
            claims=Buffer(np.int32, LONE_CLAIMS, scratch=True),
        ),
        cursor=Buffer(np.int64, len(CURSOR)),
        route_cache=RouteCache(
            keys=Buffer(np.int64, cached), costs=Buffer(np.int64, cached), stops=Buffer(np.int32, cached * SLOT_STOPS)
        ),
    )


def member(problem: ProblemData, kernels: KernelSet) -> Member:
    count = problem.node_count
    return Member(
        routes=_routes(problem),
        journal=_journal(count),
        summaries=_summaries(problem),
        queue=_queue(count),
        seen=Buffer(np.int64, 1),
        subproblem=subproblem(kernels),
        times=_times(kernels),
    )


@cache
def subproblem(kernels: KernelSet) -> Subproblem:
    """Only what the set's own step uses takes room on the chip."""
    is_used = kernels in (CAPACITY_ONLY, COMMON)
    slots = _on_chip(Slots, SLOTS + 1 if is_used else 0, next=np.uint8)
    unused = {"room" if kernels == COMMON else "time": Buffer(np.int32, 0, on_chip=True)}
    return Subproblem(
        slots=slots._replace(**unused),
        segments=_on_chip(Segments, SEGMENTS + 1, first=np.uint8, size=np.uint8, anchor=np.uint8, spare=np.int64),
        keys=Buffer(np.int32, MOST_REMOVED, on_chip=True),
        removed=Buffer(np.int32, 1, on_chip=True),
        queue=Buffer(np.uint8, MOST_REMOVED, on_chip=True),
    )


@cache
def _times(kernels: KernelSet) -> Times:
    slots, segments = (SLOTS, SEGMENTS) if kernels == COMMON else (0, 0)
    return Times(
        slots=_on_chip(SlotTimes, slots, previous=np.uint8),
        segments=_on_chip(SegmentTimes, segments, warp=np.int64, cost=np.int64),
        legs=_on_chip(Legs, slots),
    )


def _on_chip(record: Any, length: int, **dtypes: Any) -> Any:
    return record._make(Buffer(dtypes.get(name, np.int32), length, on_chip=True) for name in record._fields)


def _routes(problem: ProblemData) -> Routes:
    count, wide = problem.node_count, ("leg", "leg_in", "spare", "charge", "violation", "vehicle_cost", "duration")
    totals = Buffer(np.int64, USED_OF_TYPE + len(problem.fleet.number))
    return Routes._make(
        [
            totals if name == "totals" else Buffer(np.int64 if name in wide else np.int32, count)
            for name in Routes._fields
        ]
    )


def _journal(count: int) -> Journal:
    return Journal(
        nodes=Buffer(np.int32, count + 1, scratch=True),
        routes=Buffer(np.int32, count + 1, scratch=True),
        pending=Buffer(np.int32, count + 1, scratch=True),
        counts=Buffer(np.int32, len(JOURNAL_COUNTS)),
        has_node=Buffer(np.int8, count),
        has_route=Buffer(np.int8, count),
    )


def _summaries(problem: ProblemData) -> Buffer:
    return Buffer(np.int64, problem.node_count * problem.summary_words)


def _queue(count: int) -> Queue:
    return Queue(keys=Buffer(np.int64, count, scratch=True), nodes=Buffer(np.int32, count, scratch=True))
