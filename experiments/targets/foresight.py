"""Many instances in one solve, and plans that are on time."""

import math
import statistics
import time
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

import agileopt
from agileopt.experiments.targets.tools import gap, peak, timed

INSTANCES, REFERENCES = 500, 100
SPREAD, CHANCE, DAYS = 0.3, 0.95, 20_000
WIDTHS, DIRECT_SLACK = (1500, 400), 1.6  # of the windows, of which the first is as generated
PADDINGS = np.arange(1.0, 1.61, 0.04).tolist()


def many_instances() -> Iterator[str]:
    """The gaps are of the first hundred, above a solve of 0.5 s for each."""
    instances = [
        agileopt.read("vrp", agileopt.generate("vrp", seed, stops=50, rules="windows")) for seed in range(INSTANCES)
    ]
    agileopt.solve_many(instances[:20], 0.2, backend="cpu")  # these two load the kernels
    timed(instances[0], 0.01)
    references = [timed(instance, 0.5)[0].objective for instance in instances[:REFERENCES]]
    for label, solve in (
        ("solve_many", lambda: agileopt.solve_many(instances, 5, backend="cpu")),
        ("a loop of solve", lambda: [timed(instance, 5 / INSTANCES)[0] for instance in instances]),
    ):
        started = time.perf_counter()
        results = solve()
        seconds, mean = time.perf_counter() - started, statistics.mean(map(gap, results, references))
        yield f"{INSTANCES} instances of 50 stops by {label}: {mean:.2f}% in {seconds:.2f} s; peak {peak()}"


def _least_chance(nodes: list[dict[str, Any]], distances: Any, routes: list[list[int]]) -> float:
    """Every vehicle leaves at once, which is the best for a padded plan too."""
    random, variance, least = np.random.default_rng(0), np.log1p(SPREAD**2), 1.0
    for route in routes:
        clock = np.zeros(DAYS)
        for start, end in zip([0, *route], route, strict=False):
            clock += distances[start, end] * random.lognormal(-variance / 2, np.sqrt(variance), DAYS)
            least = min(least, float(np.mean(clock <= nodes[end]["latest"])))
            clock = np.maximum(clock, nodes[end]["earliest"])
    return least


def on_time() -> Iterator[str]:
    """Beside the cheapest of 16 paddings of all travel times, each solved for 1 s, that is as punctual."""
    for width, seed in product(WIDTHS, range(5)):
        document = agileopt.generate("vrp", seed, stops=120, rules="windows")
        nodes = document["nodes"]
        for node in nodes[1:]:  # every stop can be reached in time
            node["latest"] = max(
                node["earliest"] + width, DIRECT_SLACK * math.dist(*((one["x"], one["y"]) for one in (node, nodes[0])))
            )
        points = np.array([(node["x"], node["y"]) for node in nodes], float)
        distances = np.linalg.norm(points[:, None] - points, axis=2)
        instance = agileopt.read("vrp", document, travel_spread=SPREAD, on_time=CHANCE)
        timed(instance, 0.01)
        ours, seconds = timed(instance, 1)
        padded = [timed(agileopt.read("vrp", document, speed=1 / padding), 1)[0] for padding in PADDINGS]
        punctual = [
            (result.objective or 0.0, padding)
            for result, padding in zip(padded, PADDINGS, strict=True)
            if result.feasible and _least_chance(nodes, distances, result.solution["routes"]) >= CHANCE
        ]
        cost, padding = min(punctual, default=(np.inf, np.nan))
        yield (
            f"windows of {width}, seed {seed}: {ours.objective:.0f} in {seconds:.2f} s, "
            f"{gap(ours, padded[0].objective):.1f}% above certain times, "
            f"least chance {_least_chance(nodes, distances, ours.solution['routes']):.3f}; "
            f"{gap(ours, cost):+.1f}% against a padding of {padding:.2f}"
        )


MEASUREMENTS = many_instances, on_time
