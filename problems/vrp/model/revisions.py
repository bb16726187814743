"""How the instances of one session relate: which nodes an update has touched, and the instance without its cancelled ones."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

from agileopt.problems.routing.matrices import begins_with
from agileopt.problems.vrp.model.instance import NO_PLACE, Instance, Pair, Stops
from agileopt.problems.vrp.model.journeys import Journey, Visit

SETTINGS = ("speed", "rounding", "timetable", "distances_are_times", "depots")  # that bear on every route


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
        and instance.ids.numbers[count - 1 : count].tolist()
        == earlier.ids.numbers[-1:].tolist()  # no node has moved up
    ):
        return None
    columns = [*zip(earlier.stops, instance.stops, strict=True)]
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
        distances=None if instance.distances is None else instance.distances[nodes][:, nodes],
        durations=None if instance.durations is None else instance.durations[nodes][:, nodes],
        names=instance.names and tuple(map(instance.names.__getitem__, nodes.tolist())),
    )


def compacted(instance: Instance) -> Instance:
    """Return the instance in the user's numbers."""
    if not instance.cancelled:
        return instance
    number = [*instance.numbers(np.arange(instance.node_count)), NO_PLACE]  # so that NO_PLACE stays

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

    return replace(
        with_nodes(instance, instance.listed),
        fleet=tuple(
            one._replace(start=number[one.start], end=number[one.end], reloads=all_of(one.reloads))
            for one in instance.fleet
        ),
        depots=all_of(instance.depots),
        depot=number[instance.depot],
        end=None if instance.end is None else number[instance.end],
        pairs=tuple(Pair(number[one.pickup], number[one.delivery], one.quantity) for one in instance.pairs),
        ids=instance.ids.taken(instance.listed.tolist()),
        journeys=tuple(map(of_journey, instance.journeys)),
        cancelled=(),
        usual_legs={(number[start], number[end]): leg for (start, end), leg in instance.usual_legs.items()},
    )
