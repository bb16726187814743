"""Beasley's p-median graphs: the numbers of nodes, edges and medians, then a line for each edge."""

import re

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.files.sources.source import Source
from agileopt.problems.routing.tsplib import CUT_SHORT, Line, numbers_in
from agileopt.problems.uflp.model import Instance, require_size

_START = re.compile(
    r"\s*(\d{1,30})[ \t]+(\d{1,30})[ \t]+([1-9]\d{0,29})[ \t]*[\r\n]\s*\d+[ \t]+\d+[ \t]+\S+[ \t]*(?:[\r\n]|$)"
)


def read_graph(source: Source) -> Instance | None:
    """Return None if the text is not in this format. Every node is a customer and a candidate."""
    if not (start := _START.match(source.text or "")):
        return None
    nodes, edges, medians = map(int, start.groups())
    rows = (source.text or "").rstrip().splitlines()
    lines = [Line(number, row.split(), number == len(rows)) for number, row in enumerate(rows, 1) if row.strip()][1:]
    words = 1 + sum(len(line.words) for line in lines)
    if len(lines) != edges and words == 2 * nodes + edges * (nodes + 1):
        return None  # OR-Library's layout, which happens to be broken into threes
    require_size(source.origin, nodes, nodes, matrix=True)
    neighbours: list[dict[int, float]] = [{} for _ in range(nodes)]
    for line in lines:
        *ends, length = numbers_in(source.origin, line, 3)
        if not all(end.is_integer() and 1 <= end <= nodes for end in ends):
            raise InputError(f"{source.origin}, line {line.number}: an edge must join two of the nodes 1 to {nodes}")
        one, other = (int(end) - 1 for end in ends)
        neighbours[one][other] = neighbours[other][one] = length  # the published optima let a later edge replace one
    if len(lines) != edges:
        hint = CUT_SHORT * (len(lines) < edges)
        raise InputError(f"{source.origin}, line {len(rows)}: there are {len(lines):,} edges, not {edges:,}{hint}")
    free = np.zeros(nodes, bool)
    return Instance(
        opening_costs=np.zeros(nodes),
        demands=np.ones(nodes),
        fixed_open=free,
        fixed_closed=free,
        costs=_shortest_paths(neighbours),
        open_exactly=medians,
    )


def _shortest_paths(neighbours: list[dict[int, float]]) -> NDArray[np.float64]:
    """Bellman and Ford's label correction, towards all nodes at once: a row is improved from its neighbours' rows."""
    lengths = np.full((len(neighbours), len(neighbours)), np.inf)
    np.fill_diagonal(lengths, 0)
    stale, order = [bool(own) for own in neighbours], _breadth_first(neighbours)
    while any(stale):
        order.reverse()  # inwards and outwards in turn, which settles a tree in two sweeps
        for node in order:
            if stale[node]:
                own, stale[node] = neighbours[node], False
                through = (lengths[list(own)] + np.array(list(own.values()))[:, None]).min(axis=0)
                if (through < lengths[node]).any():
                    np.minimum(lengths[node], through, out=lengths[node])
                    for other in own:
                        stale[other] = True
    return lengths


def _breadth_first(neighbours: list[dict[int, float]]) -> list[int]:
    seen: dict[int, None] = {}
    for root in range(len(neighbours)):
        level = [] if root in seen else [root]
        while level:
            seen.update(dict.fromkeys(level))
            level = sorted({other for node in level for other in neighbours[node] if other not in seen})
    return list(seen)
