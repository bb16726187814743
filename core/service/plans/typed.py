"""Values as people type them into the page's forms and settings."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from agileopt.errors import InputError
from agileopt.files.text.clock import minutes_of, span_of
from agileopt.files.text.numbers import plain_number, readings
from agileopt.model.desk import Field
from agileopt.model.options import Option
from agileopt.problem import Problem
from agileopt.service.plans.wording import title_of
from agileopt.service.schema import READING

LARGEST = 1e15
_PLACE_OPTIONS = ("PLACE", "DEPOT", "NAME", "COLUMN")  # in whose text a comma groups no thousands
_EXPECTED = {
    "number": "a number that is not negative",
    "coordinate": "a number",
    "clock": "a time of day, such as 9:40",
    "span": "a length of time, such as 15",
    "choice": "one of those in its menu",
}


def settings_of(problem: Problem) -> list[Option]:
    return [option for option in (*problem.read_options, READING[0]) if option.parse is not Path]


def field_values(fields: Sequence[Field], texts: Mapping[str, str], mark: str) -> dict[str, Any]:
    """Return the values of the fields that are filled in. `mark` is the decimal mark, where a number leaves it open."""
    values = {}
    for field in fields:
        if text := texts.get(field.name, "").strip():
            if (value := _value(field, text, mark)) is None:
                raise InputError(f'“{field.label}” must be {_EXPECTED[field.kind]}, not "{text[:40]}"')
            values[field.name] = value
        elif field.is_required:
            raise InputError(f"“{field.label}” must be filled in")
    return values


def _value(field: Field, text: str, mark: str) -> Any:
    match field.kind:
        case "coordinate":
            return plain_number(text)
        case "choice":
            return text if text in field.choices else None
        case "clock":
            found = minutes_of(f"{text}:00" if text.isdecimal() else text, dotted=True)
        case "number" | "span":
            found = _number(text, mark)
            found = span_of(text) if found is None and field.kind == "span" else found
        case _:
            return text
    return found if found is not None and 0 <= found < LARGEST else None


def _number(text: str, mark: str) -> float | None:
    found = readings(text)
    return found.get(mark, next(iter(found.values()), None))


def setting_text(option: Option, text: str, mark: str) -> str:
    """Return the text as the option takes it."""
    number = None if option.metavar in (*_PLACE_OPTIONS, "CLOCK") else _number(text, mark)
    if number is None and option.parse in (int, float):
        raise InputError(f'“{title_of(option.name)}” must be a number, not "{text[:40]}"')
    if option.parse is int and number is not None and number != round(number):
        raise InputError(f'“{title_of(option.name)}” must be a whole number, not "{text[:40]}"')
    return text if number is None else f"{number:.15g}"
