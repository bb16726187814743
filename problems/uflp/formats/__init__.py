"""Reads an instance in any of its forms."""

from dataclasses import replace
from typing import Any

import numpy as np

from agileopt.engine.budget import require_whole
from agileopt.files.documents import Amount, convert
from agileopt.files.source import Source
from agileopt.problems.uflp.formats.benchmarks import read_benchmark
from agileopt.problems.uflp.formats.document import read_document
from agileopt.problems.uflp.formats.tables import read_tables
from agileopt.problems.uflp.model import Instance

SETTINGS = ("unit_cost", "opening_cost", "open_exactly")  # what may stand beside data frames in a dict


def read_instance(source: Source, facilities: int | None = None, **options: Any) -> Instance:
    as_tables = source.holds_frames("customers", "facilities", "places", "matrix")
    if as_tables:
        options = {**source.settings(*SETTINGS), **options}
        facilities = options.pop("open_exactly", None) if facilities is None else facilities
        options.pop("open_exactly", None)
    require_whole("the number of facilities to open", facilities, 1)
    unit_cost, opening_cost = options.pop("unit_cost", None), options.get("opening_cost")
    if isinstance(opening_cost, str):
        opening_cost = _number_in(opening_cost)
    if opening_cost is not None:
        opening_cost = convert(opening_cost, Amount, "the opening cost")
        del options["opening_cost"]
    costs_optional = facilities is not None or opening_cost is not None
    instance = read_document(source, costs_optional) if source.is_document and not as_tables else read_benchmark(source)
    if instance is None:
        instance = read_tables(source, costs_optional, opening_cost is not None, **options)
    else:
        source.refuse_table_options(options)
    changes: dict[str, Any] = {"notes": tuple(source.notes)}
    if facilities is not None:
        changes["open_exactly"] = int(facilities)
    if unit_cost is not None:
        changes["unit_cost"] = convert(unit_cost, Amount, "the unit cost")
    if opening_cost is not None:
        changes["opening_costs"] = np.full(instance.facility_count, opening_cost)
    return replace(instance, **changes)


def _number_in(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None
