"""An update of a session, in its order: the clock, the facts, and then what changes for the future."""

from typing import Any

from agileopt.model.changes import ORIGIN, Rows
from agileopt.problems.vrp.formats.combinations import require_consistent
from agileopt.problems.vrp.formats.forms import minutes
from agileopt.problems.vrp.formats.profiles import traffic_of
from agileopt.problems.vrp.live.clock import plan_with_delays, set_clock
from agileopt.problems.vrp.live.day import Day
from agileopt.problems.vrp.live.dispatch import take_routes
from agileopt.problems.vrp.live.forms import Change, ClockChange
from agileopt.problems.vrp.live.served import take_reports
from agileopt.problems.vrp.live.stops import cancel_stops, change_stop, with_new_stops
from agileopt.problems.vrp.live.traffic import change_traffic
from agileopt.problems.vrp.live.vehicles import add_vehicles, change_vehicle
from agileopt.problems.vrp.model.instance import Instance
from agileopt.problems.vrp.model.plan import Plan


def changed(instance: Instance, plan: Any, change: Change) -> tuple[Instance, Plan | None]:
    day = Day(instance, plan)
    if change.durations is not None or 2 * len(instance.cancelled) > instance.node_count:
        day.compact()
    nodes = day.nodes()
    take_events(day, change, nodes)
    for stop, own in (change.change_stops or {}).items():
        change_stop(day, nodes.find(stop, "change_stops"), own)
    if change.add_stops or change.add_pairs:
        day.adopt(with_new_stops(day.instance, change.add_stops, change.add_pairs))
    change_vehicles(day, change, nodes)
    if change.cancel_stops:
        cancel_stops(day, nodes.all(change.cancel_stops, "cancel_stops"))
    if change.add_stops or change.change_stops or change.vehicles:
        require_consistent(ORIGIN, day.instance)
    return outcome(day)


def take_events(day: Day, change: ClockChange, nodes: Rows) -> None:
    if change.add_vehicles:
        add_vehicles(day, change.add_vehicles)
    if change.now is not None:
        set_clock(day, minutes(change.now, 0, f"{ORIGIN}, now"))
    if change.served:
        take_reports(day, change, nodes)
    if change.speed is not None or change.durations is not None or change.travel_times or change.restore_legs:
        change_traffic(day, change, nodes)
    if change.traffic is not None:
        day.set(traffic=traffic_of(f"{ORIGIN}, traffic", change.traffic))
    if change.traffic or change.add_vehicles:
        require_consistent(ORIGIN, day.instance)


def change_vehicles(day: Day, change: ClockChange, nodes: Rows) -> None:
    """This comes after new stops, since a breakdown may add stops of its own, and a route may have new ones."""
    for name, own in (change.vehicles or {}).items():
        change_vehicle(day, name, own, nodes)
    take_routes(day, change.vehicles or {})


def outcome(day: Day) -> tuple[Instance, Plan | None]:
    plan = plan_with_delays(day)
    return plan.instance, None if day.announced is None else plan
