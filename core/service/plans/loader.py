"""From a stored plan to its instance and its result: read the files, and make the changes again."""

import json
import threading
from collections import OrderedDict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from agileopt.addresses import Geocoder
from agileopt.files.columns.row_labels import located_rows, unique_names
from agileopt.files.sources.reading import Reading
from agileopt.files.sources.source import Upload
from agileopt.live.session import Session
from agileopt.model.desk import desk_of
from agileopt.problem import Problem
from agileopt.report.model import feature
from agileopt.results.result import Result
from agileopt.roads import Network
from agileopt.service.arguments import Arguments
from agileopt.service.limits import Refusal
from agileopt.service.plans.folder import Folder
from agileopt.service.plans.records import Change, File, Input
from agileopt.solving import api

KEPT = 16  # readings and instances, over all plans
MOST_PLACES = 5000  # on the map on which a depot is chosen
_REMARKS = ("notes", "warnings")


class Read(NamedTuple):
    instance: Any  # None if the input is refused
    reading: Reading
    places: dict[str, Any] | None  # the rows as GeoJSON


class Loader:
    def __init__(
        self, folder: Folder, roads: Network | None, geocoder: Geocoder | None, hardware: dict[str, Any]
    ) -> None:
        self._folder, self._roads, self._geocoder, self.hardware = folder, roads, geocoder, hardware
        self._kept, self._lock = OrderedDict[Hashable, Any](), threading.Lock()

    def upload(self, key: str, file: File) -> Upload:
        return Upload(file.name, self._folder.content(key, file.stored))

    def read(self, key: str, problem: Problem, given: Input) -> Read:
        if found := self._recall((key, given)):
            return found
        query = [
            *given.options,
            *(("table", f"{role}={name}") for name, role in given.tables),
            *(("column", f"{table}.{role}={header}") for table, header, role in given.columns),
        ]
        arguments = Arguments(query)
        arguments.inputs, arguments.roads = [self.upload(key, file) for file in given.files], self._roads
        arguments.geocoder = self._geocoder
        instance, reading, tables = api.attempt_read(problem.name, arguments.inputs, arguments.reading_options(problem))
        if instance is not None:
            instance = desk_of(problem).named(instance, partial(unique_names, tables))
        has_depot = any(option.name == "depot" for option in problem.read_options)
        return self._remember((key, given), Read(instance, reading, _places(tables) if has_depot else None))

    def instance(self, key: str, problem: Problem, given: Input, changes: tuple[Change, ...]) -> Any:
        for done in range(len(changes), 0, -1):
            if (instance := self._recall((key, given, changes[:done]))) is not None:
                break
        else:
            done, read = 0, self.read(key, problem, given)
            if (instance := read.instance) is None:
                raise Refusal(503, f"this plan's files cannot be read just now: {read.reading.error}")
        for change in changes[done:]:
            session = self.session(instance, self._folder.result(key, change.result))
            session.update(**json.loads(change.update))
            instance = session.instance
        return self._remember((key, given, changes), instance) if changes else instance

    def session(self, instance: Any, result: Mapping[str, Any] | None) -> Session:
        return Session(instance, start=(result and result["solution"]) or None, **self.hardware)

    def _recall(self, key: Hashable) -> Any:
        with self._lock:
            if key in self._kept:
                self._kept.move_to_end(key)
            return self._kept.get(key)

    def _remember(self, key: Hashable, value: Any) -> Any:
        with self._lock:
            self._kept[key] = value
            while len(self._kept) > KEPT:
                self._kept.popitem(last=False)
        return value


def _places(tables: Sequence[Any]) -> dict[str, Any] | None:
    located = list(located_rows(tables))
    points = [
        feature("Point", point, role="stop", name=name)
        for places, names in located
        for point, name in zip(places.map_points(), names, strict=True)
    ]
    if not points:
        return None
    return {"type": "FeatureCollection", "geographic": located[0][0].geographic, "features": points[:MOST_PLACES]}


def stored_form(result: Result, instance: Any) -> dict[str, Any]:
    """Leave out the remarks on the input, which a confirmed column takes away without a new solve."""
    form = result.to_dict()
    return form | {key: [text for text in form[key] if text not in getattr(instance, key, ())] for key in _REMARKS}


def result_of(stored: Mapping[str, Any], instance: Any) -> Result:
    notes, warnings = ((*getattr(instance, key, ()), *stored[key]) for key in _REMARKS)
    figures = (stored[key] for key in ("problem", "objective", "feasible", "bound", "solution", "stats"))
    return Result(*figures, tuple(stored["violations"]), notes, instance, warnings)  # type: ignore[call-arg]


def is_same(one: Any, other: Any) -> bool:
    """Tell whether two instances are equal, but for the remarks on their input."""
    if one is other or type(one) is not type(other):
        return one is other
    if isinstance(one, np.ndarray):
        return bool(np.array_equal(one, other, equal_nan=one.dtype.kind == "f"))
    if is_dataclass(one):
        names = [field.name for field in fields(one) if field.name not in _REMARKS]
        return all(is_same(getattr(one, name), getattr(other, name)) for name in names)
    if isinstance(one, tuple | list):
        return len(one) == len(other) and all(map(is_same, one, other))
    if isinstance(one, dict):
        return is_same(list(one.items()), list(other.items()))
    return bool(one == other)
