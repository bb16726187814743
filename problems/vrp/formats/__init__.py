"""Reads an instance in any of its forms."""

import math
from dataclasses import replace
from typing import Any

from agileopt.files.documents import convert
from agileopt.files.source import Source
from agileopt.geometry import DEFAULT_KMH
from agileopt.problems.vrp.formats.benchmarks import read_benchmark
from agileopt.problems.vrp.formats.document import Form, Rules, instance_of
from agileopt.problems.vrp.formats.tables import ROLES, read_tables
from agileopt.problems.vrp.model import Instance

OTHER_NAMES = {"exact": "none", "round": "nearest", "floor": "down", "trunc": "down"}  # of the roundings


def read_instance(source: Source, **options: Any) -> Instance:
    given = {name: options.pop(name) for name in Rules.__struct_fields__ if name in options}
    if "rounding" in given:
        given["rounding"] = OTHER_NAMES.get(given["rounding"], given["rounding"])
    convert(given, Rules, "the options")
    document = source.document if source.is_document and not source.holds_frames(*ROLES) else read_benchmark(source)
    if document is None:
        document = read_tables(source, **options)
    else:
        source.refuse_table_options(options)
    form = convert({**document, **given}, Form, source.origin)
    instance = instance_of(source.origin, form, source.notes)
    if instance.stops.demand.any() and any(vehicle.capacity == math.inf for vehicle in instance.fleet):
        source.notes.append("No capacity is given, so there is no such limit.")
    if form.durations is not None and form.distances is None:
        source.notes.append("Only travel times are given, so they count as the distances too.")
    elif form.durations is None and instance.places and instance.places.geographic:
        way = "in a straight line" if form.distances is None else "by the matrix"
        source.notes.append(f"Times are minutes, at --speed {form.speed or DEFAULT_KMH:g} km/h {way}.")
    return replace(instance, notes=tuple(source.notes))
