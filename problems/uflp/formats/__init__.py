"""Reads an instance in any of its forms."""

import re
from dataclasses import replace
from typing import Any, get_args

import numpy as np

from agileopt.engine.budget import require_whole
from agileopt.errors import InputError
from agileopt.files.inputs.settings import kilometres_in_rate
from agileopt.files.sources.documents import Amount, convert
from agileopt.files.sources.on_roads import network_for
from agileopt.files.sources.signatures import names_other_formats
from agileopt.files.sources.source import Source
from agileopt.problems.uflp.formats.benchmarks import read_benchmark
from agileopt.problems.uflp.formats.document import read_document
from agileopt.problems.uflp.formats.tables import SETTINGS, costs_needed, open_tables, read_tables
from agileopt.problems.uflp.model import Instance, Objective, require_size

PLAIN: tuple[str, ...] = ("unit_cost", "max_distance", "objective")
FIGURES = ("opening_cost", "capacity", "penalty")  # options that are one number for all, or the name of a column


@names_other_formats
def read_instance(source: Source, facilities: Any = None, capacitated: bool = False, **options: Any) -> Instance:
    given = {key: options.pop(key) for key in PLAIN if key in options}
    for key in FIGURES:
        if (number := _number_in(options.get(key))) is not None:
            given[key] = number
            del options[key]
    if facilities is not None:
        given["open_exactly"] = facilities
    is_json = source.is_document and not source.holds_frames("customers", "facilities", "places", "matrix")
    instance = read_document(source, not costs_needed(given)) if is_json else read_benchmark(source)
    if instance is None:
        tables = open_tables(source, **options)
        stated = tables.settings(SETTINGS)
        instance = read_tables(tables, stated | given)
        if _is_in_km(instance) and "unit_cost" in stated:
            stated["unit_cost"] /= kilometres_in_rate(tables.get("settings"), "unit_cost")
        given = stated | given
    else:
        source.refuse_table_options(options)
    if _is_in_km(instance):
        source.context.use_unit("distance", "km")
    instance = _with_settings(instance, given)
    if capacitated and instance.capacities is None:
        if instance.unapplied_capacities is None:
            raise source.error("states no capacities for --capacitated to apply; give one with --capacity")
        instance = replace(instance, capacities=instance.unapplied_capacities, unapplied_capacities=None)
    _require_objective(source, instance)
    return _on_roads(source, instance)


def _on_roads(source: Source, instance: Instance) -> Instance:
    """Goods go from the facility to the customer."""
    facilities, customers = instance.facility_places, instance.customer_places
    network = network_for(source, customers, instance.costs is not None)
    if network is None or facilities is None or customers is None:
        return instance
    require_size(source.origin, len(facilities), len(customers), matrix=True)
    travel = network.between(facilities, customers, instance.facility_name, instance.customer_name)
    source.warnings.extend(travel.warnings)
    return replace(instance, costs=np.ascontiguousarray(travel.distances.T), roads=network)


def _with_settings(instance: Instance, given: dict[str, Any]) -> Instance:
    changes: dict[str, Any] = {}
    if "open_exactly" in given:
        counts = _counts(given["open_exactly"])
        changes["open_exactly"], changes["open_counts"] = (counts[0], None) if len(counts) == 1 else (None, counts)
    for key, what in ("unit_cost", "the unit cost"), ("max_distance", "the maximum distance"):
        if key in given:
            changes[key] = convert(given[key], Amount, what)
    sizes = instance.facility_count, instance.facility_count, instance.customer_count
    for key, field, size in zip(FIGURES, ("opening_costs", "capacities", "penalties"), sizes, strict=True):
        if key in given:
            changes[field] = np.full(size, convert(given[key], Amount, f"the {key.replace('_', ' ')}"))
    if "penalty" in given:
        changes["usual_penalty"] = convert(given["penalty"], Amount, "the penalty")
    if "capacity" in given:
        changes["unapplied_capacities"] = None
    if "objective" in given:
        changes["objective"] = str(given["objective"]).strip().lower().replace("centre", "center")
        if changes["objective"] not in get_args(Objective):
            raise InputError(f"the objective must be cost, cover or center, not {given['objective']!r}")
    return replace(instance, **changes)


def _counts(given: Any) -> range:
    """Take a count, "3:12", `(3, 12)` or `range(3, 13)`."""
    ends = [given, given]
    if isinstance(given, str) and (match := re.fullmatch(r"\s*(-?\d{1,18})\s*(?::\s*(\d{1,18})\s*)?", given)):
        ends = [int(match[1]), int(match[2] or match[1])]
    elif isinstance(given, range) and given and given.step == 1:
        ends = [given[0], given[-1]]
    elif isinstance(given, tuple | list) and len(given) == 2 and None not in given:
        ends = list(given)
    elif isinstance(given, str):
        raise InputError(
            f"the number of facilities to open must be a whole number, or a range like 3:12, not {given!r}"
        )
    for end in ends:
        require_whole("the number of facilities to open", end, 1)
    if ends[0] > ends[1]:
        raise InputError(f"a range of facilities goes from the least to the greatest, as in {ends[1]}:{ends[0]}")
    return range(int(ends[0]), int(ends[1]) + 1)


def _require_objective(source: Source, instance: Instance) -> None:
    if (objective := instance.objective) == "cost":
        return
    if not (instance.open_exactly or instance.open_counts):
        raise source.error(f'the objective {objective} needs a number of facilities: --facilities P, or "open_exactly"')
    if objective == "cover" and instance.max_distance is None:
        raise source.error('the objective cover needs a reach: --max-distance D, or "max_distance"')
    if instance.penalties is not None:
        raise source.error(f"penalties are prices, and the objective {objective} has none; leave out one or the other")
    if instance.opening_costs.any():
        source.notes.append(f"Opening costs play no part in the objective {objective}.")


def _is_in_km(instance: Instance) -> bool:
    return bool(instance.costs is None and instance.customer_places and instance.customer_places.geographic)


def _number_in(option: Any) -> Any:
    """Return None for the name of a column."""
    try:
        return float(option) if isinstance(option, str) else option
    except ValueError:
        return None
