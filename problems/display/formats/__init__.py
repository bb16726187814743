"""Reads an instance in any of its forms."""

import math
from dataclasses import replace
from typing import Any

import msgspec

from agileopt.base.wording import counted
from agileopt.files.sources.documents import convert
from agileopt.files.sources.signatures import names_other_formats
from agileopt.files.sources.source import Source
from agileopt.problems.display.formats.document import Rules, read_document
from agileopt.problems.display.formats.tables import TABLES, lack_of, read_tables
from agileopt.problems.display.model import Instance, require_size


@names_other_formats
def read_instance(source: Source, **options: Any) -> Instance:
    given = {name: options.pop(name) for name in Rules.__struct_fields__ if name in options}
    if source.is_document and not source.holds_frames(*(role.name for role in TABLES)):
        source.refuse_table_options(options)
        instance, stated, absent = read_document(source)
    else:
        instance, stated, absent = read_tables(source, set(given), **options)
    own = {name: getattr(stated, name) for name in Rules.__struct_fields__}
    rules = convert({**own, **given}, Rules, "the options")
    source.context.missing += [lack_of(source, name) for name in ("tables", "slots") if getattr(rules, name) is None]
    source.context.refuse_missing()
    for rule, field in ("min_per_collection", "collection"), ("min_expensive", "price"), ("min_margin", "margin"):
        if getattr(rules, rule) and field in absent:
            raise source.error(f"{rule} needs each item's {field}, and {absent[field]}")
    if rules.min_expensive and rules.expensive_from is None:
        raise source.error("min_expensive needs expensive_from, the price from which an item counts as expensive")
    if rules.ceiling is not None and rules.ceiling < rules.floor:
        raise source.error(f"the ceiling, {rules.ceiling:g}, is below the floor, {rules.floor:g}")
    factors = rules.margin_factors or [1.0] * (rules.periods or 1)
    if rules.periods is not None and rules.periods != len(factors):
        raise source.error(
            f"the rules give {counted(len(factors), 'margin factor')} for {counted(rules.periods, 'period')}"
        )
    require_size(source.origin, instance.item_count, matrix=False, periods=len(factors))
    if len(factors) > 1 and not rules.decay:
        source.notes.append("No decay is given, so items do not wear out and every period may look the same.")
    fields = msgspec.structs.asdict(rules)
    del fields["periods"]
    fields.update(
        margin_factors=tuple(factors),
        min_margin=rules.min_margin or 0.0,
        must_break_even=rules.min_margin == 0,
        expensive_from=math.inf if rules.expensive_from is None else rules.expensive_from,
        ceiling=math.inf if rules.ceiling is None else rules.ceiling,
    )
    return replace(instance, **fields)
