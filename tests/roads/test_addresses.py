"""A generated town with addresses and an island. It is large enough for OSRM to take the rest for a mainland."""

import numpy as np
import pytest

import agileopt
from agileopt import InputError
from agileopt.roads.extract import Extract
from tests.roads.town import at, point

SIDE = 36
HOUSES = [
    ((1, 0), "Mill Road", "1", "Tarn"),
    ((5, 0), "Mill Road", "12a", "Tarn"),
    ((30, 30), "Mill Road", "1", "Wick"),
    ((2, 3), "Hauptstraße", "7", ""),
    ((31, 31), "Hauptstraße", "7", ""),
]


@pytest.fixture(scope="module")
def towns(extract, tmp_path_factory):
    import osmium
    from osmium.osm.mutable import Node, Way

    crossings = [(east, north) for north in range(SIDE) for east in range(SIDE)] + [(-3, 0), (-3, 1)]
    lines = [[(east, north) for east in range(SIDE)] for north in range(SIDE)]
    # Enough crossings for OSRM to take this for the mainland. It would take minutes to prepare a full grid.
    lines += [[(east, north) for north in range(SIDE)] for east in range(0, SIDE, 4)] + [crossings[-2:]]
    tagged = [
        (place, {"addr:street": street, "addr:housenumber": number, **({"addr:city": town} if town else {})})
        for place, street, number, town in HOUSES
    ]
    tagged += [((3, 3), {"place": "town", "name": "Tarn"}), ((30, 31), {"place": "village", "name": "Wick"})]
    with osmium.SimpleWriter(path := tmp_path_factory.mktemp("map") / "towns.osm.pbf") as writer:
        for number, (place, tags) in enumerate([*((place, {}) for place in crossings), *tagged], 1):
            writer.add_node(Node(id=number, location=tuple(point(*place)), tags=tags))
        for number, line in enumerate(lines, 1):
            tags = {"highway": "residential", **({"name": "Long Lane"} if number == 3 else {})}
            writer.add_way(Way(id=number, nodes=[crossings.index(node) + 1 for node in line], tags=tags))
    return path


@pytest.mark.parametrize(
    ("address", "place", "doubt"),
    [
        ("12A Mill Rd, Tarn", (5, 0), None),
        ("mill road 1, Wick", (30, 30), None),
        ("Hauptstr. 7, Wick", (31, 31), None),
        ("Hauptstrasse 7, Tarn", (2, 3), None),
        ("Hauptstrasse 7", None, "several places"),
        ("Mill Road 99, Tarn", None, "only the street"),
        ("Long Lane 4", (18, 2), "only the street"),
        ("Mill Road 12a, Wick", (30, 30), "only the street"),
        ("Mill Road 12a, Elsewhere", (5, 0), "another town"),
        ("Lost Way 1, Wick", (30, 31), "only the town"),
    ],
)
def test_an_address_is_found_in_the_extract_or_doubted(towns, write, address, place, doubt):
    instance = agileopt.read("vrp", write(f'Name,Address\nDepot,"1 Mill Road, Tarn"\nA,"{address}"\n'), roads=towns)
    assert [", row 3: " in text and doubt in text for text in instance.warnings] == ([True] if doubt else [])
    assert place is None or instance.places.points[1].tolist() == pytest.approx(point(*place))


def test_an_unknown_address_is_refused(towns, write):
    with pytest.raises(InputError, match=r"towns.osm.pbf has no such address: row 2"):
        agileopt.read("vrp", write("Name,Address\nDepot,Moon Base 1\n"), roads=towns)


def test_a_place_on_an_island_is_warned_of_and_distances_do_not_go_by_the_order_of_rows(towns, monkeypatch):
    monkeypatch.setattr(Extract, "block", 2)
    nodes = [at(-3, 0, "Pier"), at(-3, 1, "Light"), at(0, 0, "A"), at(9, 9, "B"), at(4, 20, "C")]
    instances = [
        agileopt.read("vrp", {"nodes": [nodes[row] for row in order]}, roads=towns)
        for order in (range(5), [3, 0, 4, 1, 2])
    ]
    assert np.array_equal(instances[0].distances[np.ix_(*[[3, 0, 4, 1, 2]] * 2)], instances[1].distances)
    for instance in instances:
        assert sorted(text.partition(" is on an island")[0] for text in instance.warnings) == ['"Light"', '"Pier"']
