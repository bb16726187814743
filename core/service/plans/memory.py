"""Remembers the roles that a user chose, for later files with the same headers."""

import hashlib

import msgspec
from msgspec import structs

from agileopt.errors import InputError
from agileopt.files.inputs.mapping import RoleMapping, headers_of, mapping_of
from agileopt.files.sources.grids import Grid
from agileopt.files.sources.source import Source
from agileopt.service.plans.folder import Folder
from agileopt.service.plans.plan import Plan
from agileopt.service.plans.records import Input


def remember(plan: Plan, folder: Folder, given: Input) -> None:
    if grids := _grids(plan, given):
        tables, columns = (
            [(role, name) for name, role in given.tables],
            [(f"{one}.{role}", header) for one, header, role in given.columns],
        )
        mapping = mapping_of(grids, tables, columns, dict(given.options).get("decimal"))
        folder.remember(_digest(plan, grids), msgspec.json.encode(mapping))


def with_remembered(plan: Plan, folder: Folder, given: Input) -> Input:
    """An input that has choices of its own keeps those."""
    grids = [] if given.tables or given.columns else _grids(plan, given)
    try:
        mapping = msgspec.json.decode((grids and folder.remembered(_digest(plan, grids))) or b"{}", type=RoleMapping)
    except msgspec.MsgspecError:
        return given
    return structs.replace(
        given,
        tables=given.tables or tuple((name, role) for role, name in mapping.tables_among(grids)),
        columns=given.columns
        or tuple((role.partition(".")[0], header, role.partition(".")[2]) for role, header in mapping.columns),
        options=tuple((({"decimal": mapping.decimal} if mapping.decimal else {}) | dict(given.options)).items()),
    )


def _grids(plan: Plan, given: Input) -> list[Grid]:
    try:
        return Source.open([plan.loader.upload(plan.id, file) for file in given.files], plan.problem.name).grids()
    except InputError:
        return []


def _digest(plan: Plan, grids: list[Grid]) -> str:
    headers = sorted(sorted(headers_of(grid)) for grid in grids)
    return hashlib.blake2b(msgspec.json.encode([plan.problem.name, headers]), digest_size=16).hexdigest()
