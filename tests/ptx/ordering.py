"""Orders instructions so that "furthest behind goes first" reunites diverged lanes where the hardware would."""

from dataclasses import replace

import networkx


def arrange(instructions, latch):
    """Return the instructions in topological order, each loop in one piece and closed by a copy of `latch`.

    Lanes that go round a loop again wait at its latch for the rest of the iteration.
    """
    instructions, order = list(instructions), []

    def place(members, header):
        graph = networkx.DiGraph()
        graph.add_nodes_from(members)
        for index in members:
            graph.add_edges_from(
                (index, to) for to in (instructions[index].next, instructions[index].target) if to in members
            )
        parts = networkx.condensation(graph)
        for part in networkx.lexicographical_topological_sort(
            parts, key=lambda part: min(parts.nodes[part]["members"])
        ):
            loop = parts.nodes[part]["members"]
            if len(loop) == 1 and not graph.has_edge(min(loop), min(loop)):
                order.extend(loop)
                continue
            entrance = min(
                index for index in loop if index == header or any(at not in loop for at in graph.pred[index])
            )
            closing = len(instructions)
            instructions.append(replace(latch, target=entrance))
            for one in (instructions[index] for index in loop):
                one.next, one.target = (closing if to == entrance else to for to in (one.next, one.target))
            place(loop, entrance)
            order.append(closing)

    place(set(range(len(instructions))), 0)
    assert order[0] == 0
    rank = {-1: -1} | {index: place for place, index in enumerate(order)}
    return [
        replace(instructions[index], next=rank[instructions[index].next], target=rank[instructions[index].target])
        for index in order
    ]
