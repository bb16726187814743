"""What differs between two plans, in words. Bad news comes before any saving."""

from collections import defaultdict
from typing import NamedTuple

from agileopt.base.wording import counted
from agileopt.model.desk import Board
from agileopt.report.summary import shown, with_unit
from agileopt.results.result import Result
from agileopt.service.plans.records import Difference

MOST_ENTRIES = 200  # in a group
MOST_NAMED = 3


class Shown(NamedTuple):
    """A result as the page has it."""

    result: Result
    board: Board
    objective_name: str = ""
    unit: str | None = None


def difference(before: Shown, after: Shown) -> Difference:
    if not after.result.solution:
        return Difference("There is no plan after this change.", True, [])
    if not before.result.solution:
        return Difference("There is a plan again.", not after.result.feasible, [])
    earlier, later = ({row.id: row for row in one.board.rows} for one in (before, after))
    own, moved, times = defaultdict[str, list[str]](list), defaultdict[str, list[str]](list), []
    for row in earlier.values():
        if row.id not in later and row.holder != "not used":
            own["Removed"].append(row.label)
    for row in later.values():
        label = f"{row.label} at {row.time}" if row.time else row.label
        if (old := earlier.get(row.id)) is None:
            if row.holder != "not used":
                own[f"New → {row.holder}"].append(label)
        elif old.holder != row.holder:
            moved[f"{old.holder} → {row.holder}"].append(label)
        elif old.time != row.time:
            times.append(f"{row.label} {old.time} → {row.time}")
    groups = [(title, _clipped(entries)) for title, entries in [*own.items(), *moved.items(), ("New times", times)]]
    lost = [
        row.label
        for row in later.values()
        if row.is_unserved and not (row.id in earlier and earlier[row.id].is_unserved)
    ]
    return Difference(*_headline(before, after, lost), [group for group in groups if group[1]])


def _headline(before: Shown, after: Shown, lost: list[str]) -> tuple[str, bool]:
    old, new = before.result.objective, after.result.objective
    figures = ""
    if old is not None and new is not None:
        figures = f"{after.objective_name}: {with_unit(old, before.unit)} → {with_unit(new, after.unit)}"
    if lost:
        who = ", ".join(lost) if len(lost) <= MOST_NAMED else counted(len(lost), "place")
        return f"Not served now: {who}." + (f" Without that, {figures}." if figures else ""), True
    if not after.result.feasible:
        return f"The plan breaks a rule. {figures}".strip(), True
    if old is None or new is None:
        return "The plan keeps every rule again.", False
    return f"{figures} ({signed(new - old)})", False


def signed(amount: float, unit: str | None = None) -> str:
    amount = amount if abs(amount) >= 1 else float(f"{round(amount, 6):.2g}")
    return ("−" if amount < 0 else "+") + with_unit(abs(amount), unit)


def _clipped(entries: list[str]) -> list[str]:
    more = len(entries) - MOST_ENTRIES
    return [*entries[:MOST_ENTRIES], f"and {shown(more)} more"] if more > 0 else entries
