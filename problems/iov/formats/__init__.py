"""Reads an instance in any of its forms."""

from dataclasses import replace
from typing import Any

import numpy as np

from agileopt.files.sources.documents import Amount, convert
from agileopt.files.sources.signatures import names_other_formats
from agileopt.files.sources.source import Source
from agileopt.problems.iov.formats.document import Rules, read_document
from agileopt.problems.iov.formats.traces import TABLES, read_trace
from agileopt.problems.iov.model import Instance


@names_other_formats
def read_instance(source: Source, capacity: float | None = None, **options: Any) -> Instance:
    rules = {name: options.pop(name) for name in Rules.__struct_fields__ if name in options}
    if source.is_document and not source.holds_frames(*(role.name for role in TABLES)):
        source.refuse_table_options(options)
        instance = read_document(source, rules)
    else:
        instance = read_trace(source, rules, reads_capacities=capacity is None, **options)
    if capacity is None:
        return instance
    shape = instance.periods, instance.network.facility_count
    return replace(instance, capacities=np.full(shape, convert(capacity, Amount, "the capacity")))
