"""Sessions: an update and a short solve, against a cold solve of 1 s."""

import statistics
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import psutil

import agileopt
from agileopt.experiments.papers import POLICIES
from agileopt.experiments.targets.tools import gap, generated, milliseconds, timed

UFLP_SECONDS, OCVRP_SECONDS = 0.007, 0.015  # which leave room for the update, and for a late step
POINTS, ROUNDS, COMPARED_ROUNDS = 1000, 1000, 10
INSTANCES, UPDATES = 6, 10_000


def new_demands(random: np.random.RandomState) -> dict[str, Any]:
    customers = random.choice(POINTS, POINTS // 20, replace=False).tolist()
    return {"demands": dict(zip(customers, random.uniform(0.2, 3, len(customers)).tolist(), strict=True))}


def _round(session: agileopt.Session, change: dict[str, Any], limit: float) -> tuple[agileopt.Result, float]:
    started = time.perf_counter()
    session.update(**change)
    return session.solve(limit), time.perf_counter() - started


def live_uflp() -> Iterator[str]:
    for opening_cost in 31_600, 3160, 316:
        random, seconds, compared = np.random.RandomState(0), [], []
        instance = generated("uflp", {"customers": POINTS, "opening_cost": opening_cost})
        with agileopt.Session(instance, backend="cpu") as session:
            session.solve(1)
            for number in range(1, ROUNDS + 1):
                result, taken = _round(session, new_demands(random), UFLP_SECONDS)
                seconds.append(taken)
                if number % (ROUNDS // COMPARED_ROUNDS) == 0:
                    compared.append((result, session.instance))
        mean = statistics.fmean(gap(warm, timed(instance, 1)[0].objective) for warm, instance in compared)
        yield f"uflp, {len(result.solution['open'])} open: {milliseconds(seconds)}; {mean:.3f}% above a cold solve"


def live_ocvrp() -> Iterator[str]:
    for stock in "tight", "relaxed", "abundant":
        seconds, gaps = [], []
        for seed in range(INSTANCES):
            document = agileopt.generate("ocvrp", seed, stores=25, customers=151, stock=stock)
            *early, late = document["customers"]
            with agileopt.Session(agileopt.read("ocvrp", {**document, "customers": early}), backend="cpu") as session:
                session.solve(1)
                result, taken = _round(session, {"add_orders": [late]}, OCVRP_SECONDS)
            seconds.append(taken)
            gaps.append(gap(result, timed(session.instance, 1)[0].objective))
        figures = f"{statistics.fmean(gaps):.2f}% above a cold solve on average, {max(gaps):.2f}% at most"
        yield f"ocvrp, {stock} stock: {milliseconds(seconds)}; {figures}"


def session_memory() -> Iterator[str]:
    random, sizes = np.random.RandomState(0), []
    with agileopt.Session(generated("uflp", {"customers": POINTS}), backend="cpu") as session:
        for number in range(1, UPDATES + 1):
            new = {"add_customers": [{"x": int(random.randint(10_000)), "y": 0}], "remove_customers": [0]}
            session.update(**new_demands(random), **(new if number % 10 == 0 else {}))
            session.solve(runs=2, steps=1)
            if number % (UPDATES // 5) == 0:
                sizes.append(f"{psutil.Process().memory_info().rss / 1e6:.1f}")
    yield f"MB after each fifth of {UPDATES:,} updates and solves: {', '.join(sizes)}"


def horizon() -> Iterator[str]:
    for side, opening_cost in (10, 1000), (10, 3000), (10, 10_000), (16, 3000):
        savings = []
        for seed in range(3):
            instance = generated("iov", {"side": side, "opening_cost": opening_cost, "seed": seed})
            *papers, ours = (timed(instance, 0.3, policy=policy)[0] for policy in POLICIES)
            savings.append(-gap(ours, min(result.objective or np.inf for result in papers)))
        grid = f"iov, {side} × {side} cells, energy {opening_cost:,}"
        yield f"{grid}: the horizon costs {min(savings):.2f}% to {max(savings):.2f}% less than the best policy"


MEASUREMENTS = live_uflp, live_ocvrp, session_memory, horizon
