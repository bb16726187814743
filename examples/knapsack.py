"""A problem of one's own, on every backend: pack the most value into a knapsack. Run it: python examples/knapsack.py"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import agileopt
from agileopt.kernel import (
    NO_MOVE,
    Buffer,
    Vector,
    below,
    block_min,
    block_sum,
    copy,
    fork,
    index_of,
    pack,
    publish,
    spread,
)
from agileopt.problem import Answer, Engine, Problem, Search, Source, Verdict


@dataclass(frozen=True)
class Instance:
    values: list[int]
    weights: list[int]
    capacity: int
    problem = "knapsack"


class Items(NamedTuple):  # what all runs read
    values: Vector
    weights: Vector
    capacity: int


class Packing(NamedTuple):  # what each run owns; it starts as zeros
    packed: Vector
    best: Vector
    best_value: Vector


def total(amounts: Vector, packed: Vector) -> int:
    share = 0
    for item in spread(len(amounts)):
        share += amounts[item] * packed[item]
    return block_sum(share)


def construct(items: Items, packing: Packing, stream: int, run: int) -> None:
    """Add items while any fits, by value per weight with a random bias."""
    while True:
        room, choice = items.capacity - total(items.weights, packing.packed), NO_MOVE
        for item in spread(len(items.values)):
            if not packing.packed[item] and items.weights[item] <= room:
                appeal = items.values[item] * (700 + below(fork(stream, item), 300)) // (items.weights[item] + 1)
                choice = min(choice, pack(-appeal, item))
        choice = block_min(choice)
        if choice == NO_MOVE:
            break
        publish(packing.packed, index_of(choice), 1)
    value = total(items.values, packing.packed)
    if value >= packing.best_value[0]:
        copy(packing.packed, packing.best)
        publish(packing.best_value, 0, value)


def step(items: Items, packing: Packing, stream: int, progress: int) -> None:
    """Take a random quarter out of the best packing, and fill it up again."""
    for item in spread(len(items.values)):
        packing.packed[item] = packing.best[item] if below(fork(fork(stream, 0), item), 4) else 0
    construct(items, packing, fork(stream, 1), 0)


def report(items: Items, packing: Packing) -> int:
    return -packing.best_value[0]  # the engine minimizes


class Knapsack(Problem):
    name = "knapsack"

    def read(self, source: Source) -> Instance:
        return Instance(**source.document)

    def solve(self, instance: Instance, engine: Engine, method: str, start: dict[str, Any] | None) -> Answer:
        count = len(instance.values)
        items = Items(np.array(instance.values, np.int64), np.array(instance.weights, np.int64), instance.capacity)
        state = Packing(Buffer(np.int32, count), Buffer(np.int32, count), Buffer(np.int64, 1))
        found = engine.run(Search(items, state, state.best, construct, report, step, objective_of=lambda score: -score))
        return Answer({"items": np.flatnonzero(found.best).tolist()})

    def check(self, instance: Instance, solution: dict[str, Any]) -> Verdict:
        chosen = set(solution["items"])
        excess = sum(instance.weights[item] for item in chosen) - instance.capacity
        return Verdict(sum(instance.values[item] for item in chosen), [f"{excess} too heavy"] if excess > 0 else [])

    def maximizes(self, instance: Instance) -> bool:
        return True

    def generate(self, seed: int) -> dict[str, Any]:
        values, weights = np.random.RandomState(seed).randint(10, 100, (2, 40)).tolist()
        return {"values": values, "weights": weights, "capacity": sum(weights) // 3}


agileopt.register(Knapsack())

if __name__ == "__main__":
    result = agileopt.solve(agileopt.read("knapsack", agileopt.generate("knapsack")), time_limit=0.1)
    print(result.summary())
