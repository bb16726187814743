"""A grid of 5 × 5 crossings on the equator. Its southern street is one way, to the east. An island lies far east."""

import pytest

SIDE, DEGREES = 5, 0.002
BLOCK_KM = 0.222


def at(east, north, name=None, **more):
    return {"lon": 10 + east * DEGREES, "lat": north * DEGREES, **({"name": name} if name else {}), **more}


def point(east, north):
    return [at(east, north)["lon"], at(east, north)["lat"]]


def blocks(count):
    return pytest.approx(count * BLOCK_KM, rel=0.01)


def write_town(path):
    import osmium
    from osmium.osm.mutable import Node, Way

    crossings = [(east, north) for north in range(SIDE) for east in range(SIDE)] + [(40, 0), (41, 0)]
    ways = [([(east, north) for east in range(SIDE)], {"oneway": "no" if north else "yes"}) for north in range(SIDE)]
    ways += [([(east, north) for north in range(SIDE)], {}) for east in range(SIDE)]
    ways += [([(40, 0), (41, 0)], {}), ([(0, 4), (1, 3)], {"highway": "footway"})]  # an island, and a short cut
    with osmium.SimpleWriter(path) as writer:
        for number, crossing in enumerate(crossings, 1):
            writer.add_node(Node(id=number, location=tuple(point(*crossing))))
        for number, (nodes, tags) in enumerate(ways, 1):
            numbers = [crossings.index(node) + 1 for node in nodes]
            writer.add_way(Way(id=number, nodes=numbers, tags={"highway": "residential", **tags}))
    return path


def vrp(*more, **rules):
    nodes = [at(0, 0, "Depot"), at(2, 0, "East"), at(4, 4, "Corner"), at(0, 3, "North"), at(2, 2, "Middle")]
    return {"nodes": [*nodes, *more], **rules}


def ocvrp(**rules):
    stores = [at(2, 0, "East", demand=1, stock={"tea": 9})]
    return {"depot": at(0, 0, "Depot"), "stores": stores, "customers": [at(4, 4, "Corner", order={"tea": 1})], **rules}


def uflp():
    return {"opening_costs": [1], "facilities": [at(2, 0, "East")], "customers": [at(0, 0, "West"), at(4, 4, "Corner")]}


def tpp():
    return {"nodes": [at(0, 0, "Depot"), at(2, 0, "East")], "prices": [[None], [3]]}
