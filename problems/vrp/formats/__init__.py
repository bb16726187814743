"""Reads an instance in any of its forms."""

import math
from dataclasses import replace
from typing import Any

from agileopt.base.geometry import DEFAULT_KMH
from agileopt.files.sources.documents import convert
from agileopt.files.sources.signatures import names_other_formats
from agileopt.files.sources.source import Source
from agileopt.files.text.units import known
from agileopt.problems.vrp.formats.benchmarks import read_benchmark
from agileopt.problems.vrp.formats.document import instance_of
from agileopt.problems.vrp.formats.forms import Form, Limits, Rules
from agileopt.problems.vrp.formats.on_roads import put_on_roads
from agileopt.problems.vrp.formats.options import break_after_of, break_of
from agileopt.problems.vrp.formats.plausibility import implausibilities
from agileopt.problems.vrp.formats.roles import TABLES
from agileopt.problems.vrp.formats.tables import read_tables
from agileopt.problems.vrp.formats.vroom.translation import is_vroom, read_vroom
from agileopt.problems.vrp.model.instance import Instance

OTHER_NAMES = {"exact": "none", "round": "nearest", "floor": "down", "trunc": "down"}  # of the roundings


@names_other_formats
def read_instance(source: Source, **options: Any) -> Instance:
    given = {name: options.pop(name) for name in Rules.__struct_fields__ if name in options}
    if "rounding" in given:
        given["rounding"] = OTHER_NAMES.get(given["rounding"], given["rounding"])
    if isinstance(given.get("driver_break"), str):
        given["driver_break"] = break_of(given["driver_break"])
    if isinstance(given.get("break_after"), str):
        given["break_after"] = break_after_of(given["break_after"])
    stated = {"break" if name == "driver_break" else name: value for name, value in given.items()}
    convert(stated, Rules, "the options")
    document = (
        source.document
        if source.is_document and not source.holds_frames(*(role.name for role in TABLES))
        else read_benchmark(source, given.get("rounding"))
    )
    if document is None:
        document = read_tables(source, given, **options)
    else:
        source.refuse_table_options(options)
        document = read_vroom(source, given) if is_vroom(document) else document
    form = convert({**document, **stated}, Form, source.origin)
    _override_rows(source, form, given)
    network = put_on_roads(source, form)
    instance = replace(instance_of(source.origin, form, source.notes), roads=network)
    if instance.stops.demand.any() and any(min(vehicle.capacity) == math.inf for vehicle in instance.fleet):
        source.notes.append("No capacity is given, so there is no such limit.")
    if instance.places and instance.places.geographic:
        source.context.units.setdefault("time", known("min", "time"))
        if not instance.distances_are_times:
            source.context.units.setdefault("distance", known("km", "distance"))
    if instance.distances_are_times:
        source.notes.append("Only travel times are given, so they count as the distances too.")
        units = source.context.units
        units.pop("distance", None)
        units.update({"distance": units["time"]} if "time" in units else {})
        if any(row.max_distance is not None or row.cost_per_distance for row in (form, *(form.fleet or ()))):
            source.warnings.append("No distances are given, so limits and costs by distance apply to the travel times.")
    elif instance.durations is None and instance.places and instance.places.geographic:
        way = "in a straight line" if form.distances is None else "by the matrix"
        source.notes.append(f"Times are minutes, at --speed {form.speed or DEFAULT_KMH:g} km/h {way}.")
    is_priced = any(row.cost_per_distance is not None for row in (form, *(form.fleet or ())))
    if not is_priced and any(
        vehicle.fixed_cost or vehicle.cost_per_time or vehicle.overtime_cost for vehicle in instance.fleet
    ):
        source.notes.append("No cost per distance is given, so it is 1; --cost-per-distance sets another.")
    source.warnings.extend(implausibilities(instance))
    return instance


def _override_rows(source: Source, form: Form, given: dict[str, Any]) -> None:
    """An option fills the rows that leave its rule open. If none does, it is meant to replace theirs."""
    for key in given.keys() & {*Limits.__struct_fields__, "speed"}:
        own = [row for row in form.fleet or () if getattr(row, key) is not None]
        flag = f"--{key.replace('_', '-')}"
        if own and len(own) == len(form.fleet or ()):
            source.notes.append(f"{flag} replaces what the fleet's rows say.")
            for row in own:
                setattr(row, key, None)
        elif own:
            source.warnings.append(
                f"{flag} holds only for the fleet's rows that state none; {len(own)} keep their own."
            )
    counts = [row.count for row in form.fleet or ()]
    if (
        "vehicles" in given
        and counts
        and None not in counts
        and given["vehicles"] >= (total := sum(filter(None, counts)))
    ):
        source.warnings.append(
            f"--vehicles has no effect: it limits the routes, and the fleet has only {total}. Add any others to the fleet."
        )
    stops = [node for index, node in enumerate(form.nodes) if index not in (form.depot, form.end, *form.depots)]
    if "service_time" in given and stops and all(node.service_time is not None for node in stops):
        source.warnings.append("--service-time has no effect, since every stop states its own.")
    if "speed" in given and form.distances is not None and form.durations is not None:
        source.warnings.append("--speed has no effect, since a matrix gives the travel times.")
