"""The short text that a solve prints."""

import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from agileopt import registry
from agileopt.report.alternatives import comparison
from agileopt.report.model import Report, Sheet
from agileopt.result import Result

SHOWN_ROWS = 60
SHOWN_VIOLATIONS = 20
WIDEST_CELL = 70


def summary(result: Result, instance: Any) -> str:
    problems = [f"  {violation}" for violation in result.violations[:SHOWN_VIOLATIONS]]
    if len(result.violations) > SHOWN_VIOLATIONS:
        problems.append(f"  and {len(result.violations) - SHOWN_VIOLATIONS} more")
    if not result.solution:
        lines = ["No feasible solution:", *problems]
    else:
        report = registry.find_problem(result.problem).report(instance, result.solution)
        facts = shown_facts(result, report)
        width = max(len(label) for label, _ in facts)
        lines = [report.title, *(f"  {label:{width}}  {value}" for label, value in facts)]
        lines += ["", "No feasible solution was found:", *problems] if problems else []
        lines += ["", *table_lines(with_units(report.sheets[0], report.units), SHOWN_ROWS)]
        if result.alternatives:
            plans = with_units(comparison(result, report), report.units)
            lines += ["", plans.title, *table_lines(plans, SHOWN_ROWS)]
    warnings = [f"Warning: {warning}" for warning in result.warnings]
    return "\n".join(map(printable, [*warnings, *lines, *([""] if result.notes else []), *result.notes]))


def all_facts(result: Result, report: Report) -> list[tuple[str, str | float]]:
    facts: list[tuple[str, str | float]] = [
        (report.objective_name, "none" if result.objective is None else result.objective)
    ]
    if result.bound is not None and result.objective is not None:
        gap = abs(result.objective - result.bound) / (abs(result.objective) or 1)
        verdict = "this solution is optimal" if gap == 0 else f"this solution is within {100 * gap:.2g}% of the optimum"
        bound = with_unit(result.bound, report.units.get(report.objective_name))
        facts.append(("Proven bound", f"{bound} ({verdict})"))
    stats = result.stats
    search = f"{stats['method']}, {stats['runs']:,} run{'s' * (stats['runs'] != 1)} on {stats['backend']}, {stats['seconds']:.3f} s"
    return [*facts, *report.facts, ("Search", search)]


def shown_facts(result: Result, report: Report) -> list[tuple[str, str]]:
    return [(label, with_unit(value, report.units.get(label))) for label, value in all_facts(result, report)]


def with_unit(value: str | float | None, unit: str | None) -> str:
    return f"{shown(value)} {unit}" if unit and not isinstance(value, str | None) else shown(value)


def heading(label: str, unit: str | None) -> str:
    return f"{label} ({unit})" if unit else label


def with_units(sheet: Sheet, units: Mapping[str, str | None]) -> Sheet:
    """Return the sheet with units in its headings."""
    return replace(sheet, columns=[heading(label, units.get(label)) for label in sheet.columns])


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
    aligns = ["<" if any(isinstance(row[column], str) for row in rows) else ">" for column in columns]
    lines = [
        "  ".join(f"{row[column]:{aligns[column]}{widths[column]}}" for column in columns).rstrip() for row in cells
    ]
    hidden = len(sheet.rows) - len(rows)
    return [*lines, f"and {hidden:,} more; --out writes them all"] if hidden else lines


def _clipped(text: str) -> str:
    return text if len(text) <= WIDEST_CELL else text[: WIDEST_CELL - 3] + "..."
