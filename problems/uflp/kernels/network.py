"""The instance as the kernels see it, and the search for the customers that a facility can win.

Customers are compared by *separation*, which is cheap and ranks facilities as their costs do: the matrix entry, or the
squared distance on an integer grid. Only for the few customers that matter is it turned into a cost. Points are sorted
so that each tile of 32 is compact, and a tile whose box is too far away is skipped whole.
"""

from typing import NamedTuple

from agileopt.kernel import Reals, Vector, publish, sync
from agileopt.kernel.bits import narrow, square_root
from agileopt.kernel.tiles import TILE, TILE_BITS, append_marked, spread_in_tile, spread_tiles

GRID_BITS = 29  # coordinates lie in [0, 2^29]
FARTHER_THAN_ALL = 1 << 30  # a distance on the grid
BULGE_BITS = 17  # the table of arcs has one entry for 2^17 grid units of chord


class Points(NamedTuple):
    """Grid coordinates, padded to whole tiles, and each tile's box, padded to whole tiles of boxes."""

    x: Vector
    y: Vector
    z: Vector
    left: Vector
    right: Vector
    bottom: Vector
    top: Vector


class Network(NamedTuple):
    customer_count: int
    facility_count: int  # also the index of "no facility"
    tile_count: int  # of customers
    opening_cost: Vector
    matrix: Vector  # [facility, padded customer]; empty if there are coordinates
    customers: Points
    facilities: Points
    weight: Reals  # each customer's cost per grid unit, or the factor on its matrix entries, if they have any
    bulge: Vector  # by how much an arc exceeds its chord; empty in the plane
    unserved: int  # the separation from "no facility": more than any other, and than a whole feasible solution's cost


class Reach(NamedTuple):
    """How far each customer looks for facilities."""

    limit: Vector  # a separation; negative for padding
    radius: Vector  # for each tile: a distance beyond all its customers' limits; negative for padding


class Finds(NamedTuple):
    """Unordered lists that a search fills."""

    tiles: Vector
    tile_count: Vector
    customers: Vector
    customer_count: Vector


def has_matrix(network: Network) -> bool:
    return len(network.matrix) > 0


def squared_distance(points: Points, index: int, x: int, y: int, z: int) -> int:
    across, along, up = narrow(points.x[index] - x), narrow(points.y[index] - y), narrow(points.z[index] - z)
    return across * across + along * along + up * up


def separation(network: Network, customer: int, facility: int) -> int:
    if has_matrix(network):
        return network.matrix[facility * network.tile_count * TILE + customer]
    site = network.facilities
    return squared_distance(network.customers, customer, site.x[facility], site.y[facility], site.z[facility])


def service_cost(network: Network, customer: int, apart: int) -> int:
    """Return the cost at a separation. IEEE 754 fixes a root and a product to the bit, and there is no sum to fuse."""
    if has_matrix(network):
        if len(network.weight) == 0:
            return apart
        cost = int(float(apart) * network.weight[customer])
        return network.unserved if cost > network.unserved or (apart >= network.unserved and cost > 0) else cost
    length = square_root(apart)
    if len(network.bulge) > 0:
        chord = int(length)
        cell = chord >> BULGE_BITS
        rise = (network.bulge[cell + 1] - network.bulge[cell]) * (chord & ((1 << BULGE_BITS) - 1))
        length = float(chord + network.bulge[cell] + (rise >> BULGE_BITS))
    return int(length * network.weight[customer])


def distance_beyond(squared: int) -> int:
    return int(square_root(squared)) + 2


def box_gap(points: Points, tile: int, x: int, y: int) -> int:
    """Return a lower bound on the distance from a point to those of a tile."""
    across = max(narrow(points.left[tile] - x), narrow(x - points.right[tile]))
    along = max(narrow(points.bottom[tile] - y), narrow(y - points.top[tile]))
    return max(across, along)


def find_reached(network: Network, reach: Reach, finds: Finds, facility: int) -> int:
    """List the customers whose limit a facility is within, and return how many there are."""
    publish(finds.customer_count, 0, 0)
    if has_matrix(network):
        row = facility * network.tile_count * TILE
        for tile in spread_tiles(network.tile_count):
            first, mask = tile << TILE_BITS, 0
            for place in spread_in_tile():
                mask |= int(network.matrix[row + first + place] <= reach.limit[first + place]) << place
            append_marked(finds.customers, finds.customer_count, first, mask)
    else:
        x, y, z = network.facilities.x[facility], network.facilities.y[facility], network.facilities.z[facility]
        for slot in spread_tiles(_find_tiles(network, reach, finds, x, y)):
            first, mask = finds.tiles[slot] << TILE_BITS, 0
            for place in spread_in_tile():
                apart = squared_distance(network.customers, first + place, x, y, z)
                mask |= int(apart <= reach.limit[first + place]) << place
            append_marked(finds.customers, finds.customer_count, first, mask)
    sync()
    return finds.customer_count[0]


def _find_tiles(network: Network, reach: Reach, finds: Finds, x: int, y: int) -> int:
    publish(finds.tile_count, 0, 0)
    for group in spread_tiles(len(reach.radius) >> TILE_BITS):
        first, mask = group << TILE_BITS, 0
        for place in spread_in_tile():
            mask |= int(box_gap(network.customers, first + place, x, y) <= reach.radius[first + place]) << place
        append_marked(finds.tiles, finds.tile_count, first, mask)
    sync()
    return finds.tile_count[0]
