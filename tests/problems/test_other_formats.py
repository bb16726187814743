import bz2
import lzma

import pytest

import agileopt

PROBLEMS = ["vrp", "tpp", "uflp", "ocvrp", "iov", "display"]
FILES = {
    "VRPLIB": ("vrp", "NAME : a\nTYPE : TSP\nDIMENSION : 1\nNODE_COORD_SECTION\n1 0 0\n"),
    "TPPLIB": ("tpp", "NAME : a\nTYPE : TPP\nDIMENSION : 1\nOFFER_SECTION\n1 0\n"),
    "Li and Lim": ("vrp", "2\t10\t1\n0\t0\t0\t0\t0\t100\t0\t0\t0\n1\t0\t3\t-5\t0\t90\t1\t2\t0\n"),
    "Chao": ("vrp", "n;2\nm;1\ntmax;9\n0;0;0\n1;1;0\n"),
    "UflLib": ("uflp", "FILE: a.txt\n1 1 0\n1 5 5\n"),
    "Cordeau": (None, "2 4 1 2\n0 80\n0 80\n1 37 52 0 7 1 2 1 2\n2 20 20 0 0 0 0\n3 30 40 0 0 0 0\n"),
    "Sartori": (None, "NAME: a\nCOMMENT: one, two\nSIZE: 1\nNODES\n0 41.3 2.1 0 0 240 0 0 0\nEDGES\n0\n"),
    "a solution": (None, "Route #1: 2 1\nCost 12\n"),
    "modelling language": (None, "n = 2;\ncost = [[1, 2],\n[3, 4]];\n"),
}


def refusal(problem, content):
    with pytest.raises(agileopt.InputError) as refused:
        agileopt.read(problem, content)
    assert "cut short" not in str(refused.value)
    return str(refused.value)


@pytest.mark.parametrize(("problem", "name"), [(p, name) for p in PROBLEMS for name in FILES if FILES[name][0] != p])
def test_a_file_in_another_format_is_told_what_it_is(problem, name):
    reader, text = FILES[name]
    cause = refusal(problem, text.encode())
    assert name in cause and (f"for the problem {reader}" if reader else "not read") in cause


@pytest.mark.parametrize("problem", PROBLEMS)
def test_bare_numbers_in_an_unknown_layout_are_not_taken_for_a_cut_table(problem):
    assert "layout" in refusal(problem, b"3\t2\t7\t1\t8\n5\t5\n1\t2\t3\n4\n")


@pytest.mark.parametrize(
    ("problem", "content", "words"),
    [
        ("vrp", bz2.compress(b"x,y"), "unpack it"),
        ("vrp", lzma.compress(b"x,y"), "unpack it"),
        ("vrp", b"x,y\n" + b"1,2\n" * 300 + b"\0\0,2\n", "line 302, column 1: the text is damaged"),
        ("vrp", b"\0\0\0\1\0\0\0\0\2", "not valid utf-16"),
        ("vrp", b'<?xml version="1.0"?>\n<instance>\n<node id="1,2"/>\n</instance>', "is XML"),
        ("iov", b"<a><b></a>\n", "mismatched tag"),
    ],
    ids=range(6),
)
def test_content_that_is_no_table_is_named(problem, content, words):
    assert words in refusal(problem, content)


@pytest.mark.parametrize("problem", ["shelf", "flowshop"])
def test_a_routing_file_is_named_by_problems_that_do_not_route(problem):
    with pytest.raises(agileopt.InputError, match="is for the problem vrp"):
        agileopt.read(problem, b"NAME: a\nTYPE: CVRP\nDIMENSION: 1\nNODE_COORD_SECTION\n1 0 0\n")
