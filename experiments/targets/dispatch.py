"""A dispatcher's day in `vrp`: the latency and quality of short solves, and the day's cost beside cheapest insertion."""

import gc
import statistics
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import agileopt
from agileopt.experiments.targets.tools import gap, milliseconds

SIDE, MOST_DEMAND = 1000, 20  # as in a generated instance
LAST_EVENT = 3 * SIDE  # the windows of the first plan open until 4 * SIDE
WINDOW = 3 * SIDE // 2
SHARES = {"order": 0.6, "cancellation": 0.2, "delay": 0.2}
MOST_DELAY = SIDE // 5
COMPARED_EVERY = 10  # events, since each comparison takes a long solve
SIZES, EVENTS = (300, 3000), 200
SCENARIOS = "windows", "windows,reloads"


class Effort(NamedTuple):
    short: float = 0.01  # seconds, for the solve after an event
    long: float = 1.0  # for the first plan, and for the reference
    backend: str = "cpu"


def made_up_day(stops: int, events: int, rules: str, seed: int) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Return an instance and its updates, which any plan can take."""
    document, random = agileopt.generate("vrp", seed, stops=stops, rules=rules), np.random.RandomState(seed)
    for number, node in enumerate(document["nodes"]):
        node["name"] = f"stop {number}"
    opening, updates = {node["name"]: node["earliest"] for node in document["nodes"][1:]}, []
    for number, now in enumerate(np.sort(random.uniform(0, LAST_EVENT, events)).tolist()):
        kind, later = random.choice(list(SHARES), p=list(SHARES.values())), [k for k, at in opening.items() if at > now]
        if kind == "cancellation" and later:
            del opening[name := later[random.randint(len(later))]]
            update: dict[str, Any] = {"cancel_stops": [name]}
        elif kind == "delay":
            vehicle = f"Driver {1 + random.randint(max(1, stops // 20))}"
            update = {"vehicles": {vehicle: {"free_at": now + random.randint(MOST_DELAY)}}}
        else:
            x, y, wait = random.randint(SIDE + 1, size=3).tolist()
            window = {"earliest": now + wait, "latest": now + wait + WINDOW}
            order = {"name": f"order {number}", "x": x, "y": y, "demand": 1 + random.randint(MOST_DEMAND), **window}
            update = {"add_stops": [order]}
        updates.append({"now": now, **update})
    return document, updates


def by_cheapest_insertion(first: agileopt.Session, updates: list[dict[str, Any]]) -> str:
    """Put each order where it is quoted, and move nothing else. Delays may then leave routes that break a rule."""
    session = agileopt.Session(first.instance, start=first.plan, backend="numpy")
    for update in updates:
        session.update(**{key: value for key, value in update.items() if key != "add_stops"})
        if orders := update.get("add_stops"):
            quote = session.quote(add_stops=orders)
            session.update(add_stops=orders)
            assert session.plan is not None
            routes = dict(zip(session.plan["vehicle_names"], session.plan["routes"], strict=True)) | quote.routes
            plan = {"routes": list(routes.values()), "vehicle_names": list(routes)}
            session = agileopt.Session(session.instance, start=plan, backend="numpy")
    assert session.plan is not None
    verdict = agileopt.check(session.instance, session.plan)
    broken = "" if verdict.feasible else f" with {len(verdict.violations)} rules broken"
    return f"{verdict.objective:,.0f}{broken}"


class Day(NamedTuple):
    cost: float | None
    rounds: list[float]  # these two, in seconds
    quotes: list[float]
    steps: list[int]
    states: list[tuple[agileopt.Result, agileopt.Instance, Any]]  # some results, and what each began with


def played(first: agileopt.Session, updates: list[dict[str, Any]], effort: Effort, **budget: Any) -> Day:
    rounds, quotes, steps, states = [], [], [], []
    with agileopt.Session(first.instance, start=first.plan, backend=effort.backend) as session:
        result = session.solve(runs=1, steps=0)
        gc.collect()
        gc.freeze()  # as docs/sessions.md advises a live service to
        for number, update in enumerate(updates):
            if orders := update.get("add_stops"):
                started = time.perf_counter()
                session.quote(add_stops=orders)
                quotes.append(time.perf_counter() - started)
            started = time.perf_counter()
            session.update(**update)
            updating, plan, started = time.perf_counter() - started, session.plan, time.perf_counter()
            result = session.solve(**budget)
            rounds.append(updating + time.perf_counter() - started)
            steps.append(result.stats["steps"])
            if number % COMPARED_EVERY == 0 or not result.feasible:
                states.append((result, session.instance, plan))
    return Day(result.objective, rounds, quotes, steps, states)


def measure(stops: int, events: int, rules: str, effort: Effort, seed: int = 0) -> Iterator[str]:
    document, updates = made_up_day(stops, events, rules, seed)
    with agileopt.Session(agileopt.read("vrp", document), backend=effort.backend) as first:
        first.solve(runs=1, steps=1)  # which loads the kernels
        first.solve(effort.long)
    played(first, updates, effort, time_limit=effort.short)  # a rehearsal, which loads those that only a live day needs
    host, day = played(first, updates, effort, runs=1, steps=0), played(first, updates, effort, time_limit=effort.short)
    label = f"{stops:,} stops, {rules}"
    yield f"{label}: an update and a solve: {milliseconds(day.rounds)}; {statistics.median(day.steps):,.0f} steps"
    yield f"{label}: an update and a solve without a step: {milliseconds(host.rounds)}"
    yield f"{label}: the first quote on a plan: {milliseconds(day.quotes)}"
    yield f"{label}: the day costs {day.cost:,.0f}, and by cheapest insertion {by_cheapest_insertion(first, updates)}"
    gaps, mended = [], 0
    for short, instance, plan in day.states:
        long = agileopt.solve(instance, effort.long, start=plan, backend=effort.backend)
        gaps += [gap(short, long.objective)] if short.feasible else []
        mended += long.feasible and not short.feasible
    figures = f"{statistics.fmean(gaps or [np.inf]):.2f}% on average, {max(gaps, default=np.inf):.2f}% at most"
    yield f"{label}: above a long solve from the same state: {figures}"
    yield f"{label}: {len(day.states) - len(gaps)} plans were not feasible, of which a long solve mended {mended}"


def live_vrp() -> Iterator[str]:
    for stops in SIZES:
        for rules in SCENARIOS:
            yield from measure(stops, EVENTS, rules, Effort())


MEASUREMENTS = (live_vrp,)
