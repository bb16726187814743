"""What a dispatcher can do on the page, and the update that each of those actions is."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from msgspec import structs

from agileopt.base.instance import Solution
from agileopt.errors import InputError
from agileopt.model.desk import Action, Board, Command, Desk, Field, MakeUnique, new_place, place_fields
from agileopt.problems.vrp.desk.board import VAN, BoardMaker
from agileopt.problems.vrp.live.look_ahead import present_time
from agileopt.problems.vrp.model.instance import Instance
from agileopt.problems.vrp.model.revisions import compacted
from agileopt.problems.vrp.model.vehicle_names import vehicle_names
from agileopt.problems.vrp.output.itinerary import load_labels
from agileopt.problems.vrp.output.report import units_of
from agileopt.report.summary import heading

PRICE_SHARE = 0.1  # of the mean cost of a stop: what moving one to another driver has to save
MOST_POSITIONS = 200  # on a route, that are tried for the cheapest
CHEAPEST, LAST = "cheapest", "last"  # as a position


class RoutingDesk(Desk):
    def routing(self, instance: Any) -> Instance:
        return compacted(instance)

    def routed(self, instance: Any, solution: Solution) -> tuple[Instance, Solution]:
        """Return both as fleet routing has them."""
        return self.routing(instance), solution

    def named(self, instance: Instance, make_unique: MakeUnique) -> Instance:
        names = make_unique(list(map(instance.name, instance.listed.tolist())))
        return replace(instance, names=tuple(map(names.__getitem__, instance.numbers(range(instance.node_count)))))

    def row_names(self, instance: Any) -> Sequence[str]:
        return instance.names or ()

    def board(self, instance: Any, solution: Solution) -> Board:
        routing, solution = self.routed(instance, solution)
        moment = _time_field(routing, "time", "Time", is_required=True)
        hours = _time_field(routing, "departure", "Can leave at"), _time_field(routing, "back_by", "Back by")
        van = Field("name", "Name", is_required=True), *load_fields(routing, "capacity", "Capacity"), *hours
        place = Field("van", "Van", "van", True), Field("before", "Position", "position")
        actions = {
            "clock": Action("Set the clock", "Set", (moment,)),
            "add_van": Action("Add a van", "Add", van),
            "move": Action("Move", "Move and lock", place, has_price=True),
            "done": Action("Done", ""),
            "failed": Action("Failed", ""),
            "cancel": Action("Cancel stop", ""),
            "late": Action(
                "Late", "Set", (structs.replace(moment, label=moment.label.replace("Time", "Can go on at")),)
            ),
            "out": Action("Take out", ""),
            "back": Action("Bring back", ""),
            "unlock": Action("Unlock", ""),
        }
        if routing.places is not None and (routing.distances is None or routing.roads):
            window = _time_field(routing, "earliest", "Not before"), _time_field(routing, "latest", "Not after")
            fields = *place_fields(routing.places), *self.goods_fields(instance, routing), *window
            service = Field("service_time", heading("Service time", units_of(routing)["Duration"]), "span")
            actions["add"] = Action("Add a stop", "Add", (*fields, service), has_price=True)
        tools = [name for name in ("clock", "add", "add_van") if name in actions]
        return structs.replace(BoardMaker(routing, solution).board(), actions=actions, tools=tools)

    def goods_fields(self, instance: Any, routing: Instance) -> tuple[Field, ...]:
        return (
            *load_fields(routing, "demand", "Deliver"),
            *load_fields(routing, "pickup", "Collect"),
            Field("note", "Note"),
        )

    def addition(
        self, instance: Any, routing: Instance, stop: dict[str, Any], values: dict[str, Any]
    ) -> dict[str, Any]:
        loads = {key: _loads(routing, key, values) for key in ("demand", "pickup")}
        # A collection waits for the trip's deliveries, as the others of this instance do.
        if routing.stops.collection.any() and not loads["demand"]:
            loads["collection"] = loads.pop("pickup")
        stated = {key: value for key, value in (loads | {"note": values.get("note")}).items() if value}
        return {"add_stops": [stop | stated]}

    def cancellation(self, row: str) -> dict[str, Any]:
        return {"cancel_stops": [row]}

    def row_of_feature(self, instance: Any) -> Callable[[Mapping[str, Any]], str | None]:
        ids = self.routing(instance).ids

        def row_of(about: Mapping[str, Any]) -> str | None:
            if about["role"] == "route":
                return VAN + about["driver"]
            return None if about["role"] == "depot" else ids.labels([about["node"]])[0]

        return row_of

    def command(self, instance: Any, solution: Solution, action: str, row: str, values: dict[str, Any]) -> Command:
        routing, solution = self.routed(instance, solution)
        node = routing.ids.row_of(row)
        name = row.removeprefix(VAN) if node is None else routing.name(node)
        time = routing.shown(values["time"]) if "time" in values else ""
        match action:
            case "clock":
                return Command(f"Set the clock to {time}", [{"now": values["time"]}])
            case "done":
                return Command(f"Mark {name} done", [{"served": [row]}])
            case "failed":
                return Command(f"Mark {name} failed", [{"change_stops": {row: {"failed": True}}}])
            case "cancel":
                return Command(f"Cancel {name}", [self.cancellation(row)])
            case "late":
                return Command(f"Hold {name} until {time}", [{"vehicles": {name: {"free_at": values["time"]}}}])
            case "out" | "back":
                label = f"Take {name} out" if action == "out" else f"Bring {name} back"
                return Command(label, [{"vehicles": {name: {"out_of_service": action == "out"}}}])
            case "unlock":
                return Command(f"Unlock {name}", [{"vehicles": {name: {"locked": False}}}])
            case "move":
                van = values["van"].removeprefix(VAN)
                moves = _moves(routing, solution, row, van, values.get("before", CHEAPEST))
                return Command(f"Move {name} to {van}", list(moves))
            case "add_van":
                return Command(f"Add {values['name']}", [{"add_vehicles": [_new_van(routing, values)]}])
        stop = new_place(values, routing.names)
        stop |= {key: values[key] for key in ("earliest", "latest", "service_time") if key in values}
        if stop.get("earliest", 0) > stop.get("latest", float("inf")):
            raise InputError("“Not before” is later than “Not after”")
        return Command(f"Add {stop['name']}", [self.addition(instance, routing, stop, values)], is_order=True)

    def change_price(self, instance: Any, solution: Solution, objective: float | None) -> float:
        costs = [cost for cost in self.routed(instance, solution)[1]["costs"] if cost < float("inf")]
        return PRICE_SHARE * sum(costs) / max(1, sum(map(len, solution["routes"])))

    def shown_time(self, instance: Any, time: float) -> str:
        routing = self.routing(instance)
        return routing.shown(time if routing.by_clock else round(time, 2))

    def present_time(self, instance: Any) -> float:
        return present_time(instance)


def _time_field(instance: Instance, name: str, label: str, is_required: bool = False) -> Field:
    if instance.by_clock:
        return Field(name, label, "clock", is_required)
    unit = units_of(instance)["Duration"]
    return Field(name, f"{label} ({f'{unit} ' if unit else ''}after the start)", "span", is_required)


def load_fields(instance: Instance, key: str, label: str) -> Iterator[Field]:
    """Yield a field for each kind of load."""
    unit = units_of(instance)["Load"] if len(instance.load_names) == 1 else None
    for kind, own in enumerate(load_labels(instance, label)):
        yield Field(f"{key}_{kind}", heading(own, unit), "number")


def _loads(instance: Instance, key: str, values: dict[str, Any]) -> list[float] | float | None:
    amounts = [values.get(f"{key}_{kind}", 0.0) for kind in range(len(instance.load_names))]
    return None if not any(amounts) else amounts if amounts[1:] else amounts[0]


def _new_van(instance: Instance, values: dict[str, Any]) -> dict[str, Any]:

    row = {key: values[key] for key in ("name", "departure", "back_by") if key in values} | {"count": 1}
    fields = list(load_fields(instance, "capacity", "Capacity"))
    if any(field.name in values for field in fields) or len({vehicle.capacity for vehicle in instance.fleet}) > 1:
        for field in fields:
            if field.name not in values:
                raise InputError(f"“{field.label}” must be filled in")
        row["capacity"] = _loads(instance, "capacity", values) or 0
    # Or a van without hours of its own would leave at midnight.
    return {"departure": min(vehicle.departure for vehicle in instance.fleet), **row}


def _moves(instance: Instance, solution: Solution, stop: str, van: str, before: str) -> Iterator[dict[str, Any]]:
    """Yield an update for each position that is meant. A locked van that loses the stop needs its new route too."""
    names = vehicle_names(instance.fleet)
    rests = {
        name: ids[fixed:]
        for name, ids, fixed in zip(solution["vehicle_names"], solution["ids"], solution["fixed"], strict=True)
    }
    locked = [names[journey.vehicle] for journey in instance.journeys if journey.locked is not None]
    others = {
        name: {"route": [one for one in rests[name] if one != stop]}
        for name in locked
        if name != van and stop in rests.get(name, ())
    }
    rest = [one for one in rests.get(van, ()) if one != stop]
    if before == CHEAPEST:
        positions: Sequence[int] = range(len(rest) + 1)[-MOST_POSITIONS:]
    elif before == LAST or before in rest:
        positions = [len(rest) if before == LAST else rest.index(before)]
    else:
        raise InputError(f"{van} has passed that position")
    for at in positions:
        yield {"vehicles": {**others, van: {"route": [*rest[:at], stop, *rest[at:]], "locked": True}}}
