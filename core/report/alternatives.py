"""A result's alternatives as sheets."""

from collections.abc import Callable
from dataclasses import replace

from agileopt.base.instance import Solution
from agileopt.base.wording import gap_percent
from agileopt.model.result_data import ResultData
from agileopt.report.model import Report, Sheet


def comparison(result: ResultData, report: Report) -> Sheet:
    """Return a row for each alternative."""
    best = result.alternatives[0].objective
    columns = ["Plan", report.objective_name, "Worse than plan 1 (%)", "Decisions that differ (%)"]
    rows: list[list[str | float | None]] = []
    for number, plan in enumerate(result.alternatives, 1):
        gap = gap_percent(plan.objective, best)
        rows.append(
            [number, plan.objective, gap and round(gap, 2), round(100 * plan.difference, 1), " ".join(plan.warnings)]
        )
    if any(plan.warnings for plan in result.alternatives):
        return Sheet("Alternatives", [*columns, "Warnings"], rows)
    return Sheet("Alternatives", columns, [row[:-1] for row in rows])


def with_alternatives(result: ResultData, report: Report, report_of: Callable[[Solution], Report]) -> Report:
    """Add the comparison, and of each further plan the sheet that says most on its own."""
    if not result.alternatives:
        return report
    sheets = [*report.sheets, comparison(result, report)]
    for number, plan in enumerate(result.alternatives[1:], 2):
        own = report_of(plan.solution)
        sheets.append(replace(own.sheets[own.csv_sheet], title=f"Plan {number}", repeated_rows=0))
    return replace(report, sheets=sheets)
