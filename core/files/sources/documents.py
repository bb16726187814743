"""JSON and dicts: parsed, and checked against a problem's form."""

import difflib
import json
import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np
from numpy.typing import NDArray

from agileopt.base.geometry import Places
from agileopt.errors import InputError
from agileopt.files.sources.content import place_in

Form = TypeVar("Form")
FORMAT = 1  # of every JSON file that is written or read
LARGEST = 1e100  # products of a few such numbers still fit a double
Amount = Annotated[float, msgspec.Meta(ge=0, le=LARGEST)]
Number = Annotated[float, msgspec.Meta(ge=-LARGEST, le=LARGEST)]
Count = Annotated[int, msgspec.Meta(ge=0, le=10**9)]
PositiveCount = Annotated[int, msgspec.Meta(ge=1, le=10**9)]
_ROWS = {"type": ["array", "null"], "items": {"type": "array", "items": {"type": ["number", "null"]}}}
# Left as it is for `matrix`, so that a large array is not copied into lists.
Matrix = Annotated[Any, msgspec.Meta(extra_json_schema=_ROWS)]


class Strict(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    """A JSON object in which a misspelt key is an error."""


class Place(Strict, kw_only=True):
    name: str | int | None = None
    x: Number | None = None
    y: Number | None = None
    lat: Annotated[float, msgspec.Meta(ge=-90, le=90)] | None = None
    lon: Annotated[float, msgspec.Meta(ge=-180, le=360)] | None = None


def looks_like_json(text: str) -> bool:
    return re.match(r'\s*(?://.*\s*|```.*\s*)*(\{|\[\s*[\[{\d"\]])', text) is not None


def parse(text: str, origin: str) -> dict[str, Any]:
    try:
        document = msgspec.json.decode(text)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{origin}{_malformed(text, error)}") from None
    if not isinstance(document, dict):
        raise InputError(f"{origin}: the JSON must be an object, in braces")
    return document


def _malformed(text: str, error: Exception) -> str:
    """Say where and why, which the standard library's slower parser does better."""
    try:
        json.loads(text)
    except json.JSONDecodeError as failure:
        cut_short = "; the file seems cut short" if "truncated" in str(error) else ""
        return f", {place_in(text, failure.pos)}: not valid JSON: {failure.msg}{cut_short}"
    except (RecursionError, ValueError):
        pass
    for token in re.finditer(r'"(?:[^"\\]|\\.)*"|(NaN|-?Infinity)', text):
        if token[1]:
            return f", {place_in(text, token.start())}: {token[1]} is not a number"
    return f": not valid JSON: {error}"


def convert(document: Any, kind: type[Form], origin: str, path: str = "") -> Form:
    """Check a document against a type. NumPy's arrays and scalars may stand for lists and numbers, and 2.0 for 2."""
    try:
        try:
            return msgspec.convert(document, kind)
        except msgspec.ValidationError:
            fields = msgspec.structs.fields(kind) if isinstance(kind, type) and issubclass(kind, msgspec.Struct) else ()
            return msgspec.convert(_plain(document, {field.name for field in fields if field.type == Matrix}), kind)
    except msgspec.ValidationError as error:
        cause, _, where = str(error).partition(" - at ")
        where = (path + where.strip("`$")).lstrip(".")
        raise InputError(
            f"{origin}{', ' + where if where else ''}: {_reworded(cause, document, where, path, kind)}"
        ) from None


def _reworded(cause: str, document: Any, where: str, path: str, kind: Any) -> str:
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
        schemas = msgspec.json.schema(kind).get("$defs", {}).values()
        known = {key for schema in schemas for key in schema.get("properties", ())} - {unknown[1]}
        close = difflib.get_close_matches(unknown[1].lower(), known, 1)
        return f'unknown key "{unknown[1]}"' + (f'; did you mean "{close[0]}"?' if close else "")
    if missing := re.fullmatch(r"Object missing required field `(.*)`", cause):
        return f'the key "{missing[1]}" is missing'
    cause = cause.replace("`", "").replace("float", "a number").replace("Expected", "expected")
    if "got" in cause:
        return cause
    try:
        for key, index in re.findall(r"(\w+)|\[(\d+)\]", where[len(path.lstrip(".")) :]):
            document = document[key or int(index)]
    except (LookupError, TypeError):
        return cause
    return cause if "Invalid" in cause or isinstance(document, list | dict) else f"{cause}, got {document}"


def _plain(value: Any, untouched: Any = ()) -> Any:
    if isinstance(value, Mapping):
        return {_plain(key): part if key in untouched else _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple | set | frozenset | range):
        return [_plain(part) for part in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value


def row_count(given: Any, origin: str, key: str) -> int:
    if not (isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0):
        raise InputError(f"{origin}, {key}: must be a list of rows")
    return len(given)


def matrix(
    given: Any, shape: tuple[int, int], origin: str, key: str, gaps: bool = False, signed: bool = False
) -> NDArray[np.float64]:
    """Return a checked copy of a matrix. With `gaps`, null and infinity are allowed, and both become infinity."""
    if hasattr(given, "__array__") and (array := np.asarray(given)).dtype.kind in "iuf" and array.ndim == 2:
        rows = None
        if array.shape != shape:
            raise InputError(f"{origin}, {key}: has the shape {array.shape}, not {shape}")
        values = np.array(array, np.float64, order="C")
    else:
        listed = np.asarray(given).tolist() if hasattr(given, "__array__") else given
        rows = convert(listed, list[list[float | None]], origin, key)
        if len(rows) != shape[0]:
            raise InputError(f"{origin}, {key}: has {len(rows)} rows, not {shape[0]}")
        for index, row in enumerate(rows):
            if len(row) != shape[1]:
                raise InputError(f"{origin}, {key}[{index}]: has {len(row)} entries, not {shape[1]}")
        values = np.array(rows, np.float64).reshape(shape)
    if gaps and rows is not None:
        for index in np.flatnonzero(np.isnan(values).any(axis=1)).tolist():
            values[index] = [np.inf if value is None else value for value in rows[index]]
    valid = (values >= (-LARGEST if signed else 0)) & ((values <= LARGEST) | (gaps & (values == np.inf)))
    if not valid.all():
        index, column = divmod(int(valid.argmin()), shape[1])
        shown = values[index, column] if rows is None else json.dumps(rows[index][column])
        wanted = f"a number from {-LARGEST if signed else 0:g} to {LARGEST:g}" + (", or null" if gaps else "")
        raise InputError(f"{origin}, {key}[{index}][{column}]: expected {wanted}, got {shown}")
    return values


def places(origin: str, **groups: Sequence[Place]) -> list[Places] | None:
    """Return each group's coordinates, which must be all `x, y` or all `lat, lon`; None if nothing has any."""
    located = (row for rows in groups.values() for row in rows if (row.x, row.y, row.lat, row.lon) != (None,) * 4)
    if (first := next(located, None)) is None:
        return None
    geographic = first.x is None and first.y is None
    found = []
    for key, rows in groups.items():
        numbers = np.array([(row.x, row.y, row.lon, row.lat) for row in rows], np.float64).reshape(-1, 4)
        wrong = (np.isnan(numbers) != [geographic, geographic, not geographic, not geographic]).any(axis=1)
        if wrong.any():
            wanted = '"lat" and "lon"' if geographic else '"x" and "y"'
            raise InputError(f"{origin}, {key}[{wrong.argmax()}]: needs {wanted}, and no other coordinates")
        found.append(Places(np.ascontiguousarray(numbers[:, 2:] if geographic else numbers[:, :2]), geographic))
    return found


def names(rows: Sequence[Any]) -> tuple[str, ...] | None:
    labels = tuple("" if row.name is None else str(row.name) for row in rows)
    return labels if any(labels) else None


def place_rows(places: Places | None, names: Sequence[str] | None, count: int) -> list[dict[str, Any]]:
    """Return the rows that `places` and `names` read."""
    rows: list[dict[str, Any]] = [{"name": name} if name else {} for name in names or [""] * count]
    if places is not None:
        for row, point in zip(rows, places.points.tolist(), strict=True):
            row.update(zip(("lon", "lat") if places.geographic else ("x", "y"), point, strict=True))
    return rows


def finite(values: Any) -> Any:
    """Return a number or an array as JSON holds it, with null for infinity."""
    return None if values is None else np.where(np.isinf(values), np.array(None), values).tolist()


def solution_form(solution: Mapping[str, Any], kind: type[Form]) -> Form:
    return convert(dict(solution), kind, getattr(solution, "origin", "the solution"))
