"""What is likely a slip in an instance, though it can be solved as it stands."""

from collections.abc import Iterator

from agileopt.problems.vrp.model.instance import Instance

MOST_NAMED = 5


def implausibilities(instance: Instance) -> Iterator[str]:
    fleet = [vehicle for vehicle in instance.fleet if vehicle.number != 0]
    used = {node for vehicle in fleet for node in (vehicle.start, vehicle.end, *vehicle.reloads)}
    if idle := [instance.name(depot) for depot in instance.depots if depot not in used]:
        yield f"No vehicle starts, ends or reloads at {_listed(idle)}; the fleet can name each vehicle's depot."
    needed = frozenset[str]().union(*set(instance.stops.skills))
    if lacking := sorted(needed.difference(*(vehicle.skills for vehicle in fleet))):
        yield f"No vehicle has the skill {_listed(lacking)}, so the stops that need it cannot be served."


def _listed(names: list[str]) -> str:
    more = f" or {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
    return " or ".join(f'"{name}"' for name in names[:MOST_NAMED]) + more
