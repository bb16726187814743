"""A problem of one's own whose runs cooperate: split a graph so that the heaviest edges are cut.

Run it: python examples/max_cut.py
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import agileopt
from agileopt.kernel import (
    NO_MOVE,
    Buffer,
    Proposal,
    Turn,
    Vector,
    atomic_add,
    below,
    block_sum,
    claim,
    copy,
    fork,
    lane,
    priority_of,
    publish,
    spread,
    spread_team,
    sync,
)
from agileopt.problem import Answer, Cooperation, Engine, Problem, Search, Source, Verdict

FIRST_TOLERANCE = 60  # the greatest loss that a move may bring at the start


@dataclass(frozen=True)
class Instance:
    vertices: int
    edges: list[list[int]]  # two vertices and a weight
    problem = "max_cut"


class Graph(NamedTuple):
    first: Vector  # by vertex: its edges are those up to the next vertex's first
    other: Vector
    weight: Vector


class Split(NamedTuple):  # a run's own solution, or the one that a team shares
    side: Vector
    value: Vector
    best: Vector
    best_value: Vector


class Nothing(NamedTuple):  # a member of a team needs no scratch here
    unused: Vector


def gain(graph: Graph, split: Split, vertex: int) -> int:
    share = 0
    for offset in spread(graph.first[vertex + 1] - graph.first[vertex]):
        edge = graph.first[vertex] + offset
        share += graph.weight[edge] * (1 if split.side[graph.other[edge]] == split.side[vertex] else -1)
    return block_sum(share)


def move(graph: Graph, split: Split, vertex: int) -> None:
    change = gain(graph, split, vertex)
    publish(split.side, vertex, 1 - split.side[vertex])
    if lane() == 0:
        atomic_add(split.value, 0, change)  # other blocks commit at the same time
    sync()


def choose(graph: Graph, split: Split, stream: int, progress: int) -> int:
    """Return a random vertex if moving it loses little enough, or else NO_MOVE."""
    vertex = below(fork(stream, 0), len(split.side))
    tolerance = below(fork(stream, 1), 1 + (FIRST_TOLERANCE * (1023 - progress) >> 10))
    return vertex if gain(graph, split, vertex) >= -tolerance else NO_MOVE


def construct(graph: Graph, split: Split, stream: int, run: int) -> None:
    for vertex in range(len(split.side)):
        if below(fork(stream, vertex), 2):
            move(graph, split, vertex)
    report(graph, split)


def step(graph: Graph, split: Split, stream: int, progress: int) -> None:
    vertex = choose(graph, split, stream, progress)
    if vertex != NO_MOVE:
        move(graph, split, vertex)
        report(graph, split)


def report(graph: Graph, split: Split) -> int:
    if split.value[0] > split.best_value[0]:
        copy(split.side, split.best)
        note_record(graph, split)
    return -split.best_value[0]


def propose(graph: Graph, split: Split, own: Nothing, proposal: Proposal, turn: Turn) -> int:
    """A vertex's gain depends on its neighbours' sides, so it claims them too."""
    vertex = choose(graph, split, turn.stream, turn.progress)
    if vertex == NO_MOVE:
        return NO_MOVE
    for offset in spread(graph.first[vertex + 1] - graph.first[vertex]):
        claim(proposal, graph.other[graph.first[vertex] + offset])
    if lane() == 0:
        claim(proposal, vertex)
        proposal.words[0] = vertex
    return priority_of(-gain(graph, split, vertex), FIRST_TOLERANCE, fork(turn.stream, 2))


def commit(graph: Graph, split: Split, own: Nothing, words: Vector) -> None:
    move(graph, split, words[0])


def record(graph: Graph, split: Split, turn: Turn) -> None:
    if split.value[0] > split.best_value[0]:
        for vertex in spread_team(turn, len(split.side)):
            split.best[vertex] = split.side[vertex]


def note_record(graph: Graph, split: Split) -> None:
    publish(split.best_value, 0, max(split.value[0], split.best_value[0]))


def review(graph: Graph, split: Split, turn: Turn) -> None:
    """There are no prices to adapt."""


class MaxCut(Problem):
    name = "max_cut"

    def read(self, source: Source) -> Instance:
        return Instance(**source.document)

    def solve(self, instance: Instance, engine: Engine, method: str, start: dict[str, Any] | None) -> Answer:
        count, edges = instance.vertices, np.array(instance.edges, np.int32)
        ends, others, weights = np.unique(np.vstack([edges, edges[:, [1, 0, 2]]]), axis=0).T.copy()
        graph = Graph(np.searchsorted(ends, np.arange(count + 1)).astype(np.int32), others, weights)
        state = Split(Buffer(np.int32, count), Buffer(np.int64, 1), Buffer(np.int32, count), Buffer(np.int64, 1))
        cooperation = Cooperation(
            Nothing(Buffer(np.int32, 0)),
            propose,
            (commit,),
            record,
            note_record,
            review,
            resources=count,
            most_claims=1 + int(np.diff(graph.first).max()),
            proposal_length=1,
            team_size=count // 4,
            shared_seconds=count * 1e-4,
        )
        search = Search(
            graph,
            state,
            state.best,
            construct,
            report,
            step,
            objective_of=lambda score: -score,
            cooperation=cooperation,
        )
        return Answer({"sides": engine.run(search).best.tolist()})

    def check(self, instance: Instance, solution: dict[str, Any]) -> Verdict:
        sides = solution["sides"]
        return Verdict(sum(weight for one, other, weight in instance.edges if sides[one] != sides[other]))

    def maximizes(self, instance: Instance) -> bool:
        return True

    def generate(self, seed: int) -> dict[str, Any]:
        random = np.random.RandomState(seed)
        pairs = np.unique(np.sort(random.randint(500, size=(1500, 2)), axis=1), axis=0)
        pairs = pairs[pairs[:, 0] != pairs[:, 1]]
        return {"vertices": 500, "edges": np.column_stack([pairs, random.randint(1, 100, len(pairs))]).tolist()}


agileopt.register(MaxCut())

if __name__ == "__main__":
    graph = agileopt.read("max_cut", agileopt.generate("max_cut"))
    for team_size in 1, 64:
        print(f"Teams of {team_size}:", agileopt.solve(graph, runs=64, steps=500, team_size=team_size).objective)
