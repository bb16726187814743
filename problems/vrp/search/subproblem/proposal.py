"""Turns what a step has changed in a subproblem into a proposal."""

from agileopt.kernel import Proposal, atomic_store, claim, lane, spread, sync
from agileopt.problems.routing.kernels import DEPOT
from agileopt.problems.vrp.search.kernels.changes import add_leg, add_route, begin_change, is_new_leg
from agileopt.problems.vrp.search.kernels.problem_data import ProblemData
from agileopt.problems.vrp.search.kernels.routes import UNASSIGNED, Routes, empty_route
from agileopt.problems.vrp.search.kernels.switches import is_general
from agileopt.problems.vrp.search.subproblem.layout import CLOSED, Extent, Subproblem


def describe(
    problem: ProblemData, routes: Routes, subproblem: Subproblem, extent: Extent, seed: int, proposal: Proposal
) -> None:
    """Propose whatever differs from the plan."""
    slots, segments = subproblem.slots, subproblem.segments
    for segment in spread(extent.segments):
        segments.is_changed[segment] = 0
    if lane() == 0 and segments.stops[0] > 0:
        segments.route[0] = empty_route(routes, seed)
    begin_change(proposal)
    for slot in spread(extent.slots):
        segment = slots.segment[slot]
        if segment != CLOSED:
            route, start, end = segments.route[segment], slots.node[slot], slots.node[slots.next[slot]]
            if is_new_leg(routes, route, start, end):
                add_leg(proposal, route, start, end)
                atomic_store(segments.is_changed, segment, 1)
    if is_general() and len(problem.penalty) > 0:
        _describe_unserved(problem, routes, subproblem, proposal)
    sync()  # `is_changed` is complete
    for segment in spread(extent.segments):
        if segments.is_changed[segment]:
            route, vehicle_type = segments.route[segment], segments.vehicle_type[segment]
            add_route(problem, routes, proposal, route, vehicle_type, segments.stops[segment], segments.spare[segment])
    sync()


def _describe_unserved(problem: ProblemData, routes: Routes, subproblem: Subproblem, proposal: Proposal) -> None:
    """Propose to leave out the stops that were not put back, and claim those that were unserved before."""
    for index in spread(subproblem.removed[0]):
        slot = subproblem.queue[index]
        node, is_served = subproblem.slots.node[slot], subproblem.slots.segment[slot] != CLOSED
        if routes.route[node] == UNASSIGNED:
            if is_served:
                claim(proposal, problem.node_count + node)
        elif not is_served:
            add_leg(proposal, UNASSIGNED, node, DEPOT)
