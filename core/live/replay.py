"""Plays a file of events through a session: each is an update, and a short solve follows it."""

import json
import math
import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from agileopt.engine.budget import Budget
from agileopt.errors import InputError
from agileopt.files.sources import documents
from agileopt.files.sources.content import decode, place_in, read_bytes
from agileopt.files.sources.documents import FORMAT
from agileopt.files.text.clock import minutes_of
from agileopt.live.session import Session
from agileopt.model.changes import ORIGIN
from agileopt.problem import LiveProblem
from agileopt.report.summary import printable, shown
from agileopt.results.result import Result
from agileopt.solving import api

EVENT_SECONDS = 0.01  # for the solve after an event, by default
LOOKING_AHEAD_SECONDS = 0.1  # the same, with a history
MOST_DECISIONS = 1000  # between two events
SEPARATORS = re.compile(r"[\s,]*")


class Event(NamedTuple):
    origin: str
    line: int
    update: dict[str, Any]


class Outcome(NamedTuple):
    """Of one event."""

    line: int
    cost: float | None  # of the whole day, as it is then planned
    feasible: bool
    changes: int | None
    seconds: float  # for the update and the solve


class LookAhead(NamedTuple):
    """A solve's options for that. Later decisions follow at the interval between the start and this first one."""

    history: Any
    next_decision: Any


@dataclass(frozen=True)
class Replay:
    first: Result
    result: Result  # the last
    outcomes: list[Outcome]
    lateness: Sequence[float]  # by late stop of the last plan
    at_once: "Replay | None" = None  # the same day without looking ahead, if this one did

    def to_dict(self) -> dict[str, Any]:
        median, high, longest = np.percentile([one.seconds for one in self.outcomes], [50, 99, 100]).tolist()
        changes = [one.changes for one in self.outcomes if one.changes is not None]
        return {
            "format": FORMAT,
            "problem": self.result.problem,
            "first_cost": self.first.objective,
            "cost": self.outcomes[-1].cost,
            "feasible": self.result.feasible,
            "late_stops": len(self.lateness),
            "lateness": float(sum(self.lateness)),
            "changes": sum(changes) if changes else None,
            "latency": {"median": median, "p99": high, "longest": longest},
            **(self._comparison(self.at_once) if self.at_once else {}),
            "events": [one._asdict() for one in self.outcomes],
            "result": self.result.to_dict(),
        }

    def _comparison(self, at_once: "Replay") -> dict[str, Any]:
        """Costs are compared only if both days serve every order."""
        cost, other = self.outcomes[-1].cost, at_once.outcomes[-1].cost
        saved = None
        if cost is not None and other is not None and self.result.feasible and at_once.result.feasible:
            saved = cost - other if self.result.maximizes else other - cost
        return {"without_looking_ahead": {"cost": other, "feasible": at_once.result.feasible}, "saved": saved}

    def _saving(self, day: dict[str, Any]) -> str:
        other, saved = day["without_looking_ahead"], day["saved"]
        if saved is None:
            return (
                f"not comparable; without looking ahead the last plan is {'' if other['feasible'] else 'not '}feasible"
            )
        share = f" ({saved / other['cost']:.1%})" if other["cost"] else ""
        return f"{shown(saved)}{share} by looking ahead; sending each order at once gives {shown(other['cost'])}"

    def summary(self) -> str:
        day, broken = self.to_dict(), [one.line for one in self.outcomes if not one.feasible]
        first, last = ("none" if day[key] is None else shown(day[key]) for key in ("first_cost", "cost"))
        latency = {key: f"{1000 * seconds:.1f} ms" for key, seconds in day["latency"].items()}
        late = f"{shown(day['lateness'])} in all, at {day['late_stops']} of the stops" if self.lateness else "none"
        infeasible = f"; {len(broken)} left no feasible plan, the first on line {broken[0]}" if broken else ""
        figures = {
            "Events": f"{len(self.outcomes)}{infeasible}",
            "Reward" if self.result.maximizes else "Cost": f"{last}; the first plan had {first}",
            **({"Saved": self._saving(day)} if self.at_once else {}),
            "Lateness": late,
            "Changes": "not counted" if day["changes"] is None else day["changes"],
            "Latency": f"median {latency['median']}, 99th percentile {latency['p99']}",
        }
        lines = [f"{name:9} {figure}" for name, figure in figures.items()]
        lines += [f"Not feasible: {printable(violation)}" for violation in self.result.violations]
        return "\n".join([*lines, *(f"Warning: {printable(warning)}" for warning in self.result.warnings)])


def read_events(path: Path) -> list[Event]:
    """Read JSON objects, one after another or in a list."""
    events = list(_events_in(decode(read_bytes(path), str(path))[0], str(path)))
    if not events:
        raise InputError(f'{path}: holds no event; write one update to a line, such as {{"now": "9:30"}}')
    return events


def _events_in(text: str, origin: str) -> Iterator[Event]:
    decoder, text = json.JSONDecoder(), text.rstrip()
    is_list = text.lstrip().startswith("[")
    at, line, counted = text.index("[") + 1 if is_list else 0, 1, 0
    while (at := SEPARATORS.match(text, at).end()) < len(text):  # type: ignore[union-attr]
        if is_list and at == len(text) - 1 and text[at] == "]":
            return
        line, counted = line + text.count("\n", counted, at), at
        try:
            update, at = decoder.raw_decode(text, at)
        except json.JSONDecodeError as error:
            place = place_in(text, error.pos)
            raise InputError(f"{origin}, {place}: the event from line {line} is not valid JSON: {error.msg}") from None
        except (RecursionError, ValueError) as error:
            raise InputError(f"{origin}, line {line}: not valid JSON: {error}") from None
        if not isinstance(update, dict):
            raise InputError(f"{origin}, line {line}: an event must be a JSON object, in braces")
        yield Event(origin, line, update)
    if is_list:
        raise InputError(f"{origin}: the list of events has no closing bracket; the file seems cut short")


def play(
    session: Session,
    events: Sequence[Event],
    time_limit: float | None = None,
    first_time_limit: float | None = None,
    runs: int | None = None,
    steps: int | None = None,
    ahead: LookAhead | None = None,
) -> Replay:
    """Solve for a first plan, and again after each event. Raise an `InputError` that names a refused event's line."""
    problem = api.problem_of(session.instance)
    assert isinstance(problem, LiveProblem)
    if time_limit is None and runs is None and steps is None:
        time_limit = EVENT_SECONDS
    Budget.of(time_limit, runs, steps)  # to refuse it, and any malformed event, before the day begins
    changes = [documents.convert(one.update, problem.change_form, f"{one.origin}, line {one.line}") for one in events]
    options = ahead._asdict() if ahead else {}
    first = result = session.solve(first_time_limit, runs=runs, steps=steps, **options)
    due = first.solution["next_decision"] if ahead else math.inf
    interval = due - first.solution["decided_at"] if ahead else math.inf

    def solve() -> Result:
        return session.solve(time_limit, runs=runs, steps=steps, **(options and {**options, "next_decision": due}))

    outcomes, settled = [], 0.0
    for event, change in zip(events, changes, strict=True):
        now = _clock_of(event) if ahead else -math.inf
        if now > due + MOST_DECISIONS * interval:
            raise InputError(f"{event.origin}, line {event.line}: over {MOST_DECISIONS:,} decisions come before it")
        while due < now:
            session.update(now=due)
            due += interval
            result = solve()
        due += interval if due == now else 0
        instance, started = session.instance, time.perf_counter()
        try:
            session.update(**event.update)
        except InputError as error:
            cause = str(error).removeprefix(ORIGIN)
            separator = ": " if cause == str(error) else ""
            raise InputError(f"{event.origin}, line {event.line}{separator}{cause}") from None
        plan, earlier = session.plan, result.solution
        result = solve()
        seconds = time.perf_counter() - started
        settled += problem.settled_cost(instance, earlier, change) if earlier else 0
        cost = None if result.objective is None else settled + result.objective
        count = problem.count_changes(plan, result.solution) if plan and result.solution else None
        outcomes.append(Outcome(event.line, cost, result.feasible, count, seconds))
    lateness = problem.lateness(session.instance, result.solution) if result.solution else ()
    return Replay(first, result, outcomes, lateness)


def _clock_of(event: Event) -> float:
    """A time that cannot be read is left for the update to refuse."""
    now = event.update.get("now")
    minutes = minutes_of(now, dotted=True) if isinstance(now, str) else now
    return -math.inf if minutes is None else float(minutes)
