import numpy as np
import pytest

import agileopt

SITES = "2 4\n100 50\n100 60\n"
HOLMBERG = SITES + "3 4 5 6\n12 17 90 95\n80 85 19 26\n"
COSTS = [[12, 80], [17, 85], [90, 19], [95, 26]]
RING = "4 5 1\n1 2 1\n2 3 4\n3 4 5\n4 1 20\n2 1 3\n"


def read(text, **options):
    return agileopt.read("uflp", text.encode(), **options)


@pytest.mark.parametrize(
    "text",
    [
        HOLMBERG,
        HOLMBERG + "184\n",
        HOLMBERG.replace("\n", "\r\n") + "\0" * 90,
        HOLMBERG + "\x1a\n",
        SITES + "3. 4.\n5. 6.\n12. 17.\n90. 95.\n80. 85.\n19. 26.\n",
        SITES + "3 4 5 6\n12 80\n17 85\n90 19\n95 26\n",
        SITES + "3\n12 80\n4\n17 85\n5\n90 19\n6\n95 26\n",
        SITES + "3 12 80\n4 17 85\n5 90 19\n6 95 26\n",
    ],
    ids=range(8),
)
def test_line_breaks_tell_holmbergs_layout_from_or_librarys(text):
    instance = read(text)
    assert (instance.costs.tolist(), instance.opening_costs.tolist(), list(instance.warnings)) == (COSTS, [50, 60], [])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (HOLMBERG + "7 8 9\n", "line 7, column 1: what follows the last cost"),
        ("2 3\n99 20\n99 30\n5 4 9\n5 5 8\n5 6 7\n", "do not rule out Holmberg's"),
    ],
    ids=range(2),
)
def test_what_is_left_out_or_assumed_is_a_warning(text, words):
    assert [words in warning for warning in read(text).warnings] == [True]


def test_a_graph_costs_its_shortest_paths_and_a_later_edge_replaces_an_earlier():
    instance = read(RING)
    assert instance.costs[0].tolist() == [0, 3, 7, 12] and instance.open_exactly == 1
    assert agileopt.solve(instance, runs=1, steps=200).objective == 16
    assert read(RING, facilities=2).open_exactly == 2


@pytest.mark.parametrize("seed", range(5))
def test_a_random_graph_agrees_with_floyd_and_warshall(seed):
    edges, lengths = np.random.default_rng(seed).integers(1, 31, (40, 3)), np.full((30, 30), np.inf)
    for one, other, length in edges:
        lengths[one - 1, other - 1] = lengths[other - 1, one - 1] = length
    np.fill_diagonal(lengths, 0)
    for node in range(30):
        lengths = np.minimum(lengths, lengths[:, node, None] + lengths[node])
    text = "30 40 9\n" + "".join(f"{one} {other} {length}\n" for one, other, length in edges)
    assert read(text).costs.tolist() == lengths.tolist()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (RING.replace("3 4 5", "3 5 5"), "line 4: an edge must join two of the nodes 1 to 4"),
        (RING[:-6], "line 5: there are 4 edges, not 5; the file may be cut short"),
        (HOLMBERG[:-4], "line 6, column 9: the file is cut short"),
        ("2 3\n10 9 0 0\n12 9 5 5\n1 2 2\n", "another layout"),
        ("3 5\n1 1 1 1 1\n9 9 9\n7 7 7\n" + "1 2 3 4 5\n" * 3, "one after another"),
    ],
    ids=range(5),
)
def test_a_faulty_benchmark_is_refused_with_its_cause(text, cause):
    with pytest.raises(agileopt.InputError, match=cause):
        read(text)
