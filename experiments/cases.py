"""The instances of an experiment: generated ones, or a folder's files with their reference values."""

import hashlib
import json
import logging
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import agileopt
from agileopt.errors import InputError
from agileopt.files.sources.context import Context
from agileopt.files.sources.source import Source
from agileopt.files.table.roles import Role, TableRole
from agileopt.files.table.tables import Table

REFERENCES = TableRole(
    "references",
    "each instance's reference value",
    "reference",
    (
        Role("file", "file", "file, instance, name, filename", "text"),
        Role("reference", "reference value", "reference, optimum, best, bks, best known, value"),
        *(Role(name, name, name, "text") for name in ("group", "problem", "rounding")),
    ),
)
NOT_INSTANCES = {".sol", ".opt", ".md"}
log = logging.getLogger("agileopt")


@dataclass(frozen=True)
class Case:
    problem: str
    group: str
    name: str
    identity: str  # changes with the content, so that no row is resumed for another instance
    sizes: dict[str, Any] = field(default_factory=dict, compare=False)
    source: Path | bytes | None = field(default=None, compare=False)
    reference: float | None = None
    rounding: str = ""  # that the reference uses, if not the file's own

    def read(self) -> Any:
        options = {"rounding": self.rounding} if self.rounding else {}
        return agileopt.read(self.problem, self.source or agileopt.generate(self.problem, **self.sizes), **options)

    def portable(self) -> "Case":
        """Return the case with its file's content, for another machine."""
        if not isinstance(self.source, Path):
            return self
        self.read()  # here, an error can name the file
        return replace(self, source=self.source.read_bytes())


def generated(problem: str, group: str = "", **sizes: Any) -> Case:
    name = " ".join(f"{key}={value}" for key, value in sizes.items())
    return Case(problem, group or problem, name, json.dumps(sizes, sort_keys=True), sizes)


def in_folder(folder: Path, references: Path | None, problem: str | None, known: list[str]) -> list[Case]:
    """Return the files that the table lists or, without one, all."""
    if not folder.is_dir():
        raise InputError(f"{folder}: is no folder")
    references = references or next((path for path in folder.glob("reference*.csv")), None)
    files = {
        path.relative_to(folder).as_posix(): path
        for path in sorted(folder.rglob("*"))
        if path.is_file() and path.suffix not in NOT_INSTANCES and not path.name.startswith((".", "~"))
    }
    rows = _listed(references) if references else [(name, None, "", "", "") for name in files]
    cases, absent = [], []
    for name, reference, group, stated, rounding in rows:
        matches = [name] if name in files else [key for key, path in files.items() if name in (path.name, path.stem)]
        if len(matches) > 1:
            raise InputError(f'{references}: "{name}" could be {" or ".join(matches)}')
        if not matches:
            absent.append(name)
            continue
        path = files[matches[0]]
        own = stated or next((part for part in Path(matches[0]).parts[:-1] if part in known), None)
        own = own or (problem if problem else _problem_in(path))
        if problem in (None, own):
            digest = hashlib.sha256(path.read_bytes()).hexdigest()
            cases.append(Case(own, group or own, matches[0], digest + rounding, {}, path, reference, rounding))
    if absent:
        log.warning("%s lists %d files that are not in %s: %s", references, len(absent), folder, ", ".join(absent[:10]))
    return cases


def _listed(path: Path) -> list[tuple[str, float | None, str, str, str]]:
    table = Table(Source.open(path, None).grids()[0], REFERENCES, Context())
    names = [name.replace("\\", "/") for name in table.filled_texts(table.require("file"))]
    values = table.numbers(table.require("reference"), -1e100, blank=float("nan")).tolist()
    groups, problems, roundings = (
        [""] * len(table) if (column := table.column(role)) is None else table.texts(column)
        for role in ("group", "problem", "rounding")
    )
    known = (value if value == value else None for value in values)
    return list(zip(names, known, groups, problems, roundings, strict=True))


def _problem_in(path: Path) -> str:
    source = Source.open(path, None)
    if not source.is_document or '"problem"' not in (source.text or ""):
        raise source.error('does not say which problem it is; give --problem, or the table a column "problem"')
    source.document  # noqa: B018 - reading it finds the problem
    return str(source.problem)
