"""Reads an instance in any of its forms."""

from typing import Any

from agileopt.files.sources.documents import convert
from agileopt.files.sources.signatures import names_other_formats
from agileopt.files.sources.source import Source
from agileopt.problems.routing.tsplib import is_tsplib
from agileopt.problems.tpp.formats.document import Form, Rules, instance_of
from agileopt.problems.tpp.formats.tables import TABLES, read_tables
from agileopt.problems.tpp.formats.tpplib import read_tpplib
from agileopt.problems.tpp.model import Instance


@names_other_formats
def read_instance(source: Source, **options: Any) -> Instance:
    given = {name: options.pop(name) for name in Rules.__struct_fields__ if name in options}
    convert(given, Rules, "the options")
    is_json = source.is_document and not source.holds_frames(*(role.name for role in TABLES))
    if is_json or is_tsplib(source.text):
        source.refuse_table_options(options)
        document = source.document if is_json else read_tpplib(source, given.get("rounding"))
    else:
        document = read_tables(source, **options)
    return instance_of(source, convert({**document, **given}, Form, source.origin))
