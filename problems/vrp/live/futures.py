"""Samples of the orders that are still to come, each as an instance beside the known ones. All share their matrices."""

import os
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agileopt.base.geometry import Places
from agileopt.errors import InputError
from agileopt.files.sources import documents
from agileopt.files.sources.content import decode, read_bytes
from agileopt.files.sources.source import Upload
from agileopt.problems.vrp.check.reasons import unservable_alone
from agileopt.problems.vrp.formats.forms import Node
from agileopt.problems.vrp.formats.rows import stops_of
from agileopt.problems.vrp.formats.stop_keys import relax, with_stated_keys
from agileopt.problems.vrp.live.forms import NewStop
from agileopt.problems.vrp.live.stops import is_at_row, rows_of_places, with_new_stops
from agileopt.problems.vrp.model.instance import Instance, Stops
from agileopt.problems.vrp.model.revisions import matrices_among, with_nodes
from agileopt.problems.vrp.model.vehicle_names import vehicle_names

MOST_FUTURES = 1 << 14
TIED_KEYS = ("after", "one_of", "split")  # that an order of a future cannot have


class Samples(NamedTuple):
    origin: str
    orders: list[list[Node]]  # by future


def read_samples(given: Any) -> Samples:
    """Take a list of futures, or a file that holds one as JSON, by itself or under "futures"."""
    origin = "the futures"
    if isinstance(given, Upload | str | os.PathLike):
        origin, content = given if isinstance(given, Upload) else (str(given), read_bytes(Path(given)))
        text = decode(content, origin)[0]
        given = documents.parse(text if text.lstrip().startswith("{") else f'{{"futures": {text}}}', origin).get(
            "futures"
        )
    orders = documents.convert(given, list[list[Node]], origin, "futures")
    if len(orders) > MOST_FUTURES:
        raise InputError(f"{origin}: {len(orders):,} futures are past the limit of {MOST_FUTURES:,}")
    return Samples(origin, orders)


class Futures:
    """`known` is what remains of the day, and its nodes keep their numbers in every future."""

    def __init__(self, known: Instance, samples: Samples, next_decision: float) -> None:
        self.known_count, self._firsts = known.node_count, list(accumulate(map(len, samples.orders), initial=0))
        orders = [order for future in samples.orders for order in future]

        def where(index: int) -> str:
            future = bisect_right(self._firsts, index) - 1
            return f"{samples.origin}, futures[{future}][{index - self._firsts[future]}]"

        def refuse(_: Any, place: str) -> int:
            raise InputError(f"{place}: an order of a future cannot have {', '.join(TIED_KEYS)}")

        new = stops_of(where, orders, known, vehicle_names(known.fleet), refuse)
        for index in np.flatnonzero(new.one_of.astype(bool) | new.split.astype(bool)).tolist():
            refuse(None, where(index))
        for index in np.flatnonzero(new.reward if not known.has_rewards else ()).tolist():
            raise InputError(f"{where(index)}: has a reward, and the instance has none")
        relax(new, known.late_cost, np.ones(len(orders), bool))
        np.maximum(new.release, next_decision, out=new.release)
        stops = known.stops
        if known.has_limited_fleet:  # an order that may not come gives way
            stops, new.priority[:] = stops._replace(priority=stops.priority + 1), 0
        self._all = replace(
            with_stated_keys(known, orders),
            stops=Stops._make(map(np.concatenate, zip(stops, new, strict=True))),
            names=None,
            on_time=None,
            is_future=True,
            **_travel(known, orders, where),
        )
        self._is_servable = np.ones(self._all.node_count, bool)
        self._is_servable[unservable_alone(self._all, range(self.known_count, self._all.node_count))] = False

    def instances(self) -> Iterator[Instance]:
        """An order that no vehicle could serve is left out."""
        for first, end in pairwise(self._firsts):
            nodes = np.append(np.arange(self.known_count), np.arange(self.known_count + first, self.known_count + end))
            yield with_nodes(self._all, nodes[self._is_servable[nodes]])


def _travel(known: Instance, orders: Sequence[Node], where: Callable[[int], str]) -> dict[str, Any]:
    """Return the fields on travel, for the known nodes and then the orders. Matrices have a row for each place in use."""
    if known.distances is None:
        return {
            "places": known.places.joined(_points(known, orders, range(len(orders)), where)) if known.places else None
        }
    unplaced = [index for index, order in enumerate(orders) if not is_at_row(order)]
    if known.matrix_rows is not None or known.places is None:
        unplaced = []
    placed, rows = np.delete(np.arange(len(orders)), unplaced), np.empty(len(orders), np.intp)
    rows[placed] = rows_of_places(known, [orders[index] for index in placed.tolist()], lambda at: where(placed[at]))
    rows, extended = np.append(known.rows_of(np.arange(known.node_count)), rows), known
    if unplaced:
        points = _points(known, orders, unplaced, where)
        distinct, which = np.unique(points.points, axis=0, return_inverse=True)
        keys = ("lon", "lat") if points.geographic else ("x", "y")
        extended = with_new_stops(
            known, [NewStop(**dict(zip(keys, point, strict=True))) for point in distinct.tolist()], (), "futures"
        )
        rows[known.node_count + np.array(unplaced)] = known.node_count + which.ravel()
    used, rows = np.unique(rows, return_inverse=True)
    return {**matrices_among(replace(extended, matrix_rows=None), used), "matrix_rows": rows, "places": None}


def _points(known: Instance, orders: Sequence[Node], among: Sequence[int], where: Callable[[int], str]) -> Places:
    assert known.places is not None
    keys = ("lon", "lat") if known.places.geographic else ("x", "y")
    points = np.array([[getattr(orders[index], key) for key in keys] for index in among], np.float64).reshape(-1, 2)
    for at in np.flatnonzero(np.isnan(points).any(axis=1)).tolist():
        raise InputError(f'{where(among[at])}: needs "{keys[0]}" and "{keys[1]}", as the instance has')
    return Places(points, known.places.geographic)
