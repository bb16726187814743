"""How the instances of one session relate: which nodes an update has touched, and the instance without its cancelled ones."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from agileopt.problems.routing.matrices import begins_with
from agileopt.problems.vrp.model.instance import NO_PLACE, Instance, Pair, Profile, Stops
from agileopt.problems.vrp.model.journeys import Journey, Visit

# These bear on every route.
SETTINGS = ("speed", "rounding", "timetable", "distances_are_times", "depots", "max_ride_time", "traffic")


def touched_nodes(earlier: Instance, instance: Instance) -> set[int] | None:
    """Return the earlier nodes whose rules or places differ now; None if every route may be affected."""
    if earlier is instance:
        return set()
    count = earlier.node_count
    if not (
        instance.fleet[: len(earlier.fleet)] == earlier.fleet
        and all(getattr(earlier, key) == getattr(instance, key) for key in SETTINGS)
        and begins_with(instance.distances, earlier.distances)
        and begins_with(instance.durations, earlier.durations)
        and all(begins_with(own.distances, earlier.profiles[name].distances) for name, own in instance.profiles.items())
        and instance.ids.numbers[count - 1 : count].tolist()
        == earlier.ids.numbers[-1:].tolist()  # no node has moved up
    ):
        return None
    columns: list[tuple[Any, Any]] = [*zip(earlier.stops, instance.stops, strict=True)]
    columns += [] if earlier.matrix_rows is None else [(earlier.matrix_rows, instance.matrix_rows)]
    columns += [(earlier.places.points, instance.places.points)] if earlier.places and instance.places else []
    touched = {node for node, _ in earlier.pair_of.items() ^ instance.pair_of.items()}
    for old, new in columns:
        if old is not new and old.tobytes() != new[:count].tobytes():
            touched.update(np.nonzero(old != new[:count])[0].tolist())
    return touched


def with_nodes(instance: Instance, nodes: NDArray[np.intp]) -> Instance:
    """Return the instance with the rules, places and names of these nodes. What refers to nodes is left for the caller."""
    return replace(
        instance,
        stops=Stops._make(column[nodes] for column in instance.stops),
        places=None if instance.places is None else instance.places[nodes],
        names=instance.names and tuple(map(instance.names.__getitem__, nodes.tolist())),
        **matrices_among(instance, nodes),
    )


def matrices_among(instance: Instance, nodes: NDArray[np.intp]) -> dict[str, Any]:
    """Return the fields of an instance that hold matrices, for these nodes."""
    if instance.matrix_rows is not None:
        return {"matrix_rows": instance.matrix_rows[nodes]}

    def among(owner: Instance | Profile) -> dict[str, Any]:
        matrices = {"distances": owner.distances, "durations": owner.durations}
        return {key: matrix[nodes][:, nodes] for key, matrix in matrices.items() if matrix is not None}

    return among(instance) | {"profiles": {name: own._replace(**among(own)) for name, own in instance.profiles.items()}}


def compact_order(instance: Instance) -> tuple[NDArray[np.intp], list[int]]:
    """Return the listed nodes and then the further parts of split stops, and each node's position among those."""
    order = np.array([*instance.listed, *(node for nodes in instance.parts.values() for node in nodes[1:])], np.intp)
    number = np.zeros(instance.node_count, np.intp)
    number[order] = np.arange(len(order))
    return order, number.tolist()


def compacted(instance: Instance) -> Instance:
    """Return the instance in the user's numbers."""
    if not instance.hidden:
        return instance
    order, number = compact_order(instance)
    if np.array_equal(order, np.arange(instance.node_count)):
        return instance
    number.append(NO_PLACE)  # so that it stays

    def all_of(nodes: Sequence[int]) -> tuple[int, ...]:
        return tuple(map(number.__getitem__, nodes))

    def of_visit(visit: Visit) -> Visit:
        return structs.replace(
            visit,
            node=None if visit.node is None else number[visit.node],
            position=number[visit.position] if isinstance(visit.position, int) else visit.position,
            loaded=visit.loaded and all_of(visit.loaded),
        )

    def of_journey(journey: Journey) -> Journey:
        visits, locked = tuple(map(of_visit, journey.visits)), journey.locked and all_of(journey.locked)
        return structs.replace(journey, visits=visits, locked=locked, pickups=all_of(journey.pickups))

    listed, count = with_nodes(instance, order), len(instance.listed)
    listed.stops.part_of[count:] = all_of(listed.stops.part_of[count:].tolist())
    for node in np.flatnonzero(listed.stops.after):
        listed.stops.after[node] = all_of(listed.stops.after[node])
    usual_legs = instance.usual_legs
    if instance.matrix_rows is None:
        usual_legs = {(number[start], number[end]): leg for (start, end), leg in usual_legs.items()}
    return replace(
        listed,
        fleet=tuple(
            one._replace(start=number[one.start], end=number[one.end], reloads=all_of(one.reloads))
            for one in instance.fleet
        ),
        depots=all_of(instance.depots),
        depot=number[instance.depot],
        end=None if instance.end is None else number[instance.end],
        pairs=tuple(Pair(number[one.pickup], number[one.delivery], one.quantity) for one in instance.pairs),
        ids=instance.ids.taken([*instance.listed, *[instance.listed[-1]] * (len(order) - count)]),
        journeys=tuple(map(of_journey, instance.journeys)),
        cancelled=(),
        usual_legs=usual_legs,
    )
