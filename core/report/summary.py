"""The short text that a solve prints."""

import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

from agileopt.base.wording import counted, gap_text, hours_and_minutes
from agileopt.model.result_data import ResultData
from agileopt.report.alternatives import comparison
from agileopt.report.model import Report, Sheet

SHOWN_ROWS = 60
SHOWN_VIOLATIONS = 20
WIDEST_CELL = 70
MINUTES = {"s": 1 / 60, "min": 1, "h": 60}
COORDINATE_FORMATS = {"Latitude": "{:.6f}", "Longitude": "{:.6f}", "x": "{:.10g}", "y": "{:.10g}"}


class Figure(str):
    """A number that is written out already, and still lines up on the right."""


def summary(result: ResultData, report: Report | None) -> str:
    """`report` is None if there is no solution."""
    violations = distinct_violations(result)
    problems = [f"  {violation}" for violation in violations[:SHOWN_VIOLATIONS]]
    if len(violations) > SHOWN_VIOLATIONS:
        problems.append(f"  and {len(violations) - SHOWN_VIOLATIONS} more")
    if report is None:
        lines = ["No feasible solution:", *problems]
    else:
        facts = shown_facts(result, report)
        width = max(len(label) for label, _ in facts)
        lines = [report.title, *(f"  {label:{width}}  {value}" for label, value in facts)]
        lines += ["", "No feasible solution was found:", *problems] if problems else []
        lines += ["", *table_lines(for_people(report.sheets[0], report), SHOWN_ROWS)]
        if result.alternatives:
            plans = with_units(comparison(result, report), report.units)
            lines += ["", plans.title, *table_lines(plans, SHOWN_ROWS)]
    warnings = [f"Warning: {warning}" for warning in result.warnings]
    return "\n".join(map(printable, [*warnings, *lines, *([""] if result.notes else []), *result.notes]))


def distinct_violations(result: ResultData) -> list[str]:
    """Leave out that a stop is not served where another violation says why."""
    explained = {f"{text.partition(' cannot be served: ')[0]} is not served" for text in result.violations}
    return [text for text in result.violations if text not in explained]


def all_facts(result: ResultData, report: Report) -> list[tuple[str, str | float]]:
    facts: list[tuple[str, str | float]] = [
        (report.objective_name, "none" if result.objective is None else result.objective)
    ]
    if result.bound is not None and result.objective is not None:
        bound = with_unit(result.bound, report.units.get(report.objective_name))
        facts.append(("Proven bound", f"{bound} ({gap_text(result.objective, result.bound)})"))
    stats = result.stats
    search = f"{stats['method']}, {counted(stats['runs'], 'run')} on {stats['backend']}, {stats['seconds']:.3f} s"
    return [*facts, *report.facts, ("Search", search)]


def shown_facts(result: ResultData, report: Report) -> list[tuple[str, str]]:
    return [(label, with_unit(value, report.units.get(label))) for label, value in all_facts(result, report)]


def with_unit(value: str | float | None, unit: str | None) -> str:
    return f"{shown(value)} {unit}" if unit and not isinstance(value, str | None) else shown(value)


def heading(label: str, unit: str | None) -> str:
    return f"{label} ({unit})" if unit else label


def with_units(sheet: Sheet, units: Mapping[str, str | None]) -> Sheet:
    """Return the sheet with units in its headings."""
    return replace(sheet, columns=[heading(label, units.get(label)) for label in sheet.columns])


def for_people(sheet: Sheet, report: Report) -> Sheet:
    """Return the sheet with units in its headings, durations as h:mm, and coordinates in full."""
    durations = {label: MINUTES[unit] for label in report.durations if (unit := report.units.get(label)) in MINUTES}
    forms: dict[str, Callable[[float], str]] = {label: form.format for label, form in COORDINATE_FORMATS.items()}
    forms |= {label: partial(_duration, minutes) for label, minutes in durations.items()}
    if any(own := list(map(forms.get, sheet.columns))):
        rows = [
            [
                Figure(form(cell)) if form and not isinstance(cell, str | None) else cell
                for form, cell in zip(own, row, strict=True)
            ]
            for row in sheet.rows
        ]
        sheet = replace(sheet, rows=rows)
    return with_units(sheet, {**report.units, **dict.fromkeys(durations, "h:mm")})


def _duration(minutes_per_unit: float, value: float) -> str:
    return hours_and_minutes(value * minutes_per_unit)


def is_figure(cell: str | float | None) -> bool:
    return isinstance(cell, Figure) or not isinstance(cell, str | None)


def shown(value: str | float | None) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    if value != 0 and not 1 <= abs(value) < 1e15:
        return f"{value:.4g}"
    return f"{value:,.2f}".removesuffix(".00")


def printable(line: str) -> str:
    """Keep a name from steering the terminal."""
    return "".join(" " if unicodedata.category(letter) == "Cc" else letter for letter in line)


def table_lines(sheet: Sheet, most_rows: int) -> list[str]:
    rows = sheet.rows[:most_rows]
    cells = [list(sheet.columns), *([_clipped(shown(cell)) for cell in row] for row in rows)]
    columns = range(len(sheet.columns))
    widths = [max(len(row[column]) for row in cells) for column in columns]
    aligns = [
        "<" if any(row[column] is not None and not is_figure(row[column]) for row in rows) else ">"
        for column in columns
    ]
    lines = [
        "  ".join(f"{row[column]:{aligns[column]}{widths[column]}}" for column in columns).rstrip() for row in cells
    ]
    hidden = len(sheet.rows) - len(rows)
    return [*lines, f"and {hidden:,} more; --out writes them all"] if hidden else lines


def _clipped(text: str) -> str:
    return text if len(text) <= WIDEST_CELL else text[: WIDEST_CELL - 3] + "..."
