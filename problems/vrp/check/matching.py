"""Finds vehicles for a solution that names none."""

from collections.abc import Iterator, Sequence

from agileopt.problems.vrp.check.route_rules import judge
from agileopt.problems.vrp.model.fleet_routes import pinned_units
from agileopt.problems.vrp.model.instance import Instance, RouteLegs


def matched_rows(instance: Instance, routes: Sequence[Sequence[int]]) -> list[int]:
    """Give as many routes as possible a vehicle that suits them, by augmenting paths that try cheaper rows first."""
    fleet, rows = instance.fleet, [-1] * len(routes)
    if len(fleet) == 1:
        return [0] * len(routes)
    options = _suitable_rows(instance, routes)
    holders: list[list[int]] = [[] for _ in fleet]

    def offers(number: int, tried: set[int]) -> Iterator[tuple[int, int | None]]:
        """Yield a route's rows, each with a route that would have to give way, or None if it has a vehicle free."""
        for row in (row for row in options[number] if row not in tried):
            tried.add(row)
            count = fleet[row].number
            for holder in [None] if count is None or len(holders[row]) < count else sorted(holders[row]):
                yield row, holder

    for number in range(len(routes)):
        tried: set[int] = set()
        path, wanted = [(number, offers(number, tried))], dict[int, int]()
        while path:
            if (offer := next(path[-1][1], None)) is None:
                path.pop()
                continue
            wanted[path[-1][0]], holder = offer
            if holder is None:
                break
            path.append((holder, offers(holder, tried)))
        for moved, _ in path:
            if rows[moved] >= 0:
                holders[rows[moved]].remove(moved)
            rows[moved] = wanted[moved]
            holders[rows[moved]].append(moved)
    return [row if row >= 0 else (fitting or [0])[0] for row, fitting in zip(rows, options, strict=True)]


def _suitable_rows(instance: Instance, routes: Sequence[Sequence[int]]) -> list[list[int]]:
    """Return each route's rows, the cheapest first. One with a stop that is bound to a vehicle has only that one's."""
    suitable: list[list[tuple[float, int]]] = [[] for _ in routes]
    legs_by_way: dict[tuple[int, int, float, str], list[RouteLegs]] = {}
    for row, vehicle in enumerate(instance.fleet):
        if (way := (vehicle.start, vehicle.end, vehicle.speed_factor, vehicle.profile)) not in legs_by_way:
            legs_by_way[way] = instance.route_legs(routes, [vehicle] * len(routes))
        for route, legs, own in zip(routes, legs_by_way[way], suitable, strict=True):
            units = pinned_units(instance, route, row) if instance.pinned else ()
            verdict = judge(instance, vehicle._replace(unit=units[0]) if units else vehicle, route, legs)
            if not verdict.faults:
                own.append((verdict.cost, row))
    bound = {
        node: journey.row
        for journey in instance.journeys
        for node in (*(journey.locked or ()), *journey.loaded, *journey.route)
        if instance.is_stop[node]
    }
    return [
        [bound[node] for node in route if node in bound][:1] or [row for _, row in sorted(own)]
        for route, own in zip(routes, suitable, strict=True)
    ]
