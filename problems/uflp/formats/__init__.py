"""Reads an instance in any of its forms."""

from dataclasses import replace
from typing import Any

import numpy as np

from agileopt.engine.budget import require_whole
from agileopt.files.documents import Amount, convert
from agileopt.files.settings import kilometres_in_rate
from agileopt.files.signatures import names_other_formats
from agileopt.files.source import Source
from agileopt.problems.uflp.formats.benchmarks import read_benchmark
from agileopt.problems.uflp.formats.document import read_document
from agileopt.problems.uflp.formats.tables import SETTINGS, open_tables, read_tables
from agileopt.problems.uflp.model import Instance


@names_other_formats
def read_instance(source: Source, facilities: int | None = None, **options: Any) -> Instance:
    unit_cost, opening_cost = options.pop("unit_cost", None), options.get("opening_cost")
    if isinstance(opening_cost, str):
        opening_cost = _number_in(opening_cost)
    if opening_cost is not None:
        del options["opening_cost"]
    is_json = source.is_document and not source.holds_frames("customers", "facilities", "places", "matrix")
    instance = read_document(source, (facilities, opening_cost) != (None, None)) if is_json else read_benchmark(source)
    if instance is None:
        tables = open_tables(source, **options)
        stated = tables.settings(SETTINGS)
        facilities = stated.get("open_exactly") if facilities is None else facilities
        opening_cost = stated.get("opening_cost") if opening_cost is None else opening_cost
        instance = read_tables(tables, (facilities, opening_cost) != (None, None), opening_cost is not None)
        if unit_cost is None and "unit_cost" in stated:
            length = kilometres_in_rate(tables.get("settings"), "unit_cost") if _is_in_km(instance) else 1
            unit_cost = stated["unit_cost"] / length
    else:
        source.refuse_table_options(options)
    if _is_in_km(instance):
        source.context.use_unit("distance", "km")
    require_whole("the number of facilities to open", facilities, 1)
    changes: dict[str, Any] = {}
    if facilities is not None:
        changes["open_exactly"] = int(facilities)
    if unit_cost is not None:
        changes["unit_cost"] = convert(unit_cost, Amount, "the unit cost")
    if opening_cost is not None:
        changes["opening_costs"] = np.full(instance.facility_count, convert(opening_cost, Amount, "the opening cost"))
    return replace(instance, **changes)


def _is_in_km(instance: Instance) -> bool:
    return bool(instance.costs is None and instance.customer_places and instance.customer_places.geographic)


def _number_in(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
