"""An input of any kind. Its content, not its suffix, says whether it is JSON, a workbook or other text."""

import os
import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from agileopt.errors import InputError
from agileopt.files.sources import documents, grids
from agileopt.files.sources.content import WORKBOOK_MARKS, decode, read_bytes
from agileopt.files.sources.context import Context
from agileopt.files.sources.documents import FORMAT
from agileopt.files.sources.grids import DataFrame, Grid
from agileopt.files.sources.reading import Reading

Form = TypeVar("Form")
DECIMAL_MARKS = {"point": ".", "comma": ",", ".": ".", ",": ","}
TABLE_SUFFIXES = {
    ".csv",
    ".tsv",
    ".txt",
    ".gz",
    ".xlsx",
    ".xlsm",
    ".xls",
    ".xlsb",
    ".ods",
}  # of the files in a folder that are taken for tables


class Upload(NamedTuple):
    """A file that is held in memory. A list of them stands for a folder.

    Attributes:
        name: The file's name, which messages show, and which may tell a table's role.
        content: The file's bytes.
    """

    name: str
    content: bytes


SourceLike = str | os.PathLike[str] | bytes | Mapping[str, Any] | DataFrame | Upload | list[Upload]
"""An input: the path of a file or a folder, a file's bytes, a dict, a data frame, or files in memory."""


class Source:
    """An input of any kind, as a problem's `read` gets it. Its content, not its suffix, says what it is.

    Attributes:
        origin: What messages call the input, such as its path.
        problem: The name of the problem that it is read for.
        decimal: The decimal mark of its tables, "." or ",", if the user named one.
        is_file: Whether it was given as a path.
        text: Its text, or None for a workbook, a folder, a dict or a data frame.
        notes: Remarks for the user, to which a reader may add.
        warnings: Whatever may make a plan wrong, to which a reader may add.
    """

    def __init__(self, origin: str, problem: str | None, decimal: str | None) -> None:
        self.origin: str = origin
        self.problem: str | None = problem
        self.decimal: str | None = decimal
        self.is_file: bool = False
        self.text: str | None = None
        self.context = Context()
        self.notes: list[str] = []
        self.warnings: list[str] = self.context.warnings
        self._mapping: Mapping[str, Any] | None = None
        self._grids: list[Grid] = []

    @staticmethod
    def open(given: SourceLike, problem: str | None, decimal: str | None = None) -> "Source":
        """Open an input. `agileopt.read` does this for a problem, so only its tests need to.

        Args:
            given: The input.
            problem: The name of the problem that it must be for. With None, the document must name its own.
            decimal: The tables' decimal mark, "point" or "comma", if the user named one.

        Returns:
            The source.

        Raises:
            InputError: The input cannot be opened, or is empty.
        """
        if decimal is not None and decimal not in DECIMAL_MARKS:
            raise InputError(f"the decimal mark must be point or comma, not {decimal!r}")
        source = Source("the data", problem, decimal and DECIMAL_MARKS[decimal])
        if isinstance(given, str | os.PathLike):
            source._open_path(Path(given))
        elif isinstance(given, bytes):
            source._open_content(given)
        elif isinstance(given, Upload):
            source._open_uploads([given])
        elif isinstance(given, list) and given and all(isinstance(part, Upload) for part in given):
            source._open_uploads(given)
        elif grids.is_frame(given):
            source.origin = "the data frame"
            source._grids = [grids.from_frame(given, source.origin, "")]
        elif isinstance(given, Mapping):
            source._mapping = given
        else:
            raise InputError(f"expected a path, bytes, a dict or a data frame, not {type(given).__name__}")
        return source

    def _open_path(self, path: Path) -> None:
        self.origin, self.is_file = str(path), True
        if path.is_dir():
            for part in sorted(path.iterdir()):
                if part.suffix.lower() in TABLE_SUFFIXES and not part.name.startswith((".", "~")):
                    self._grids += self.another(part).grids(hidden=True)
            return
        self._open_content(read_bytes(path))

    def _open_uploads(self, uploads: list[Upload]) -> None:
        if len(uploads) == 1:
            self.origin = uploads[0].name
            self._open_content(uploads[0].content)
        else:
            self._grids = [grid for upload in uploads for grid in self.another(upload).grids(hidden=True)]

    def _open_content(self, content: bytes) -> None:
        if content.startswith(WORKBOOK_MARKS):
            self._grids = grids.from_workbook(content, self.origin)
            return
        self.text, note = decode(content, self.origin)
        self.notes += [note] if note else []
        if not self.text or self.text.isspace():
            raise self.error("the file is empty")
        if re.match(r"\s*<(!doctype html|html)", self.text[:100], re.IGNORECASE):
            raise self.error("is a web page; save its table as CSV or as a workbook")

    def another(self, given: SourceLike) -> "Source":
        """Return the source of a further input of the same instance, such as a file that an option names.

        Args:
            given: That input.

        Raises:
            InputError: It cannot be opened, or is empty.
        """
        other = Source.open(given, self.problem, self.decimal)
        self.notes += other.notes
        return other

    def error(self, cause: str) -> InputError:
        """Return an error to raise, which names this input and then the `cause`."""
        return InputError(f"{self.origin}: {cause}")

    def refuse_table_options(self, options: Mapping[str, Any]) -> None:
        """Refuse options that only tables can use, when the input is something else.

        Args:
            options: Those that were given, by name. `column` and `table` always count.

        Raises:
            InputError: There is any.
        """
        for name in [*options, *["column"] * len(self.context.columns), *["table"] * len(self.context.tables)]:
            raise self.error(f"--{name.replace('_', '-')} applies to tables, and this is not one")

    def reading(self, error: str | None = None) -> Reading:
        """Return how the input was understood, with the `error` that refuses it. Call it once, when all is read."""
        context = self.context
        said, warned = context.notes, len(self.warnings)
        context.notes, context.is_refused = [], error is not None
        tables = tuple(account() for account in context.accounts)
        context.notes += said
        if error:  # a column may be unused only because the reader stopped
            del self.warnings[warned:]
        if len(context.periods) > 1:
            places = "; ".join(f"{place} is per {period}" for period, place in context.periods.items())
            self.warnings.append(f"{places}. The figures were not brought to one period.")
        units = {quantity: unit.symbol for quantity, unit in context.units.items()}
        return Reading(tables, units, tuple(dict.fromkeys(self.warnings)), (*context.notes, *self.notes), error)

    @property
    def is_document(self) -> bool:
        """Whether this is JSON or a dict."""
        return self._mapping is not None or (self.text is not None and documents.looks_like_json(self.text))

    @cached_property
    def document(self) -> dict[str, Any]:
        """The JSON object, less its checked `format` and `problem`. For other input it raises `InputError`."""
        if not self.is_document:
            raise self.error("expected JSON")
        fields = dict(self._mapping) if self._mapping is not None else documents.parse(self.text or "", self.origin)
        if (version := fields.pop("format", FORMAT)) != FORMAT:
            raise self.error(f'"format" is {version!r}, and this version of agileopt reads format {FORMAT}')
        if self.problem is None:
            if not isinstance(fields.get("problem"), str):
                raise self.error('needs "problem", the name of its problem')
            self.problem = fields["problem"]
        if (problem := fields.pop("problem", self.problem)) != self.problem:
            raise self.error(f'"problem" is {problem!r}, not {self.problem!r}')
        return fields

    def form(self, kind: type[Form]) -> Form:
        """Return the document, checked against a form and converted to it.

        Args:
            kind: The form: a dataclass, a `msgspec.Struct`, or any other type that msgspec converts to.

        Raises:
            InputError: The input is not JSON, or does not fit the form. The message names the key.
        """
        return documents.convert(self.document, kind, self.origin)

    def holds_frames(self, *keys: str) -> bool:
        """Return whether this is a dict with a data frame under one of the `keys`, which makes it a set of tables."""
        return self._mapping is not None and any(grids.is_frame(self._mapping.get(key)) for key in keys)

    def settings(self, *known: str) -> dict[str, Any]:
        """Return what a dict of data frames holds beside them.

        Args:
            *known: The keys that it may have.

        Raises:
            InputError: It has another.
        """
        fields = (
            {key: value for key, value in self.document.items() if not grids.is_frame(value)} if self._mapping else {}
        )
        for key in fields.keys() - set(known):
            raise self.error(f"beside data frames, {key!r} must be a data frame too, or one of {', '.join(known)}")
        return fields

    def grids(self, hidden: bool = False) -> list[Grid]:
        """Return the cells of each table.

        Args:
            hidden: Whether a workbook's hidden sheets count too.

        Raises:
            InputError: The input holds no table.
        """
        if self._mapping is not None:
            found = [
                grids.from_frame(v, f"the data frame {k!r}", k) for k, v in self._mapping.items() if grids.is_frame(v)
            ]
        elif self.text is not None and not self.is_document:
            found = [grids.from_text(self.text, self.origin)]
        else:
            found = [grid for grid in self._grids if hidden or not grid.is_hidden]
        if not found:
            raise self.error("holds no table")
        for grid in found:
            grid.decimal = self.decimal
        return found
