"""The kernels' data for calls from plain Python, and a recomputation of all that they keep up to date."""

import numpy as np

import agileopt
from agileopt.kernel import LAUNCH_EFFORT, Slice
from agileopt.model.memo import Memo
from agileopt.problems.ocvrp import prepare, search, uncertainty
from agileopt.problems.ocvrp.kernels.routes import ROUTE_COUNT, TRAVEL_TIME, UNSERVED_COUNT
from tests.problems.unpacked import unpacked

FIRST_SLICE = Slice(LAUNCH_EFFORT, True, False)


def constructed(document, seed=1, start=None, **rules):
    """Return the prepared instance, the search of method best, its data, and a run that has built its first plan."""
    instance = agileopt.read("ocvrp", document, **rules)
    prepared, risks = prepare.prepare(instance, Memo()), search.CERTAIN
    if instance.sigma:
        risks = uncertainty.with_target(uncertainty.risk_table(instance, prepared), instance.reliability)
    annealing = search.annealing_search(prepared, risks, prepare.neighbours(prepared, Memo()), start, instance.served)
    data, run = unpacked(annealing.data), unpacked(annealing.state)
    assert annealing.construct(data, run, seed, 0, FIRST_SLICE)
    return prepared, annealing, data, run


def listed(routes):
    """Return each route's nodes, with an empty list for a route that is not used."""
    found = []
    for node in routes.first:
        found.append([])
        while node:
            found[-1].append(node)
            node = routes.after[node]
    return found


def travel_time(prepared, route):
    return int(prepared.times[[0, *route], [*route, 0]].sum())


def balances(prepared, route):
    """Return what the van holds of each product after each stop."""
    goods, count = prepared.goods, prepared.network.node_count
    changes = np.zeros((count, goods.product_count), np.int64)
    changes[: len(goods.stock)] = goods.stock
    changes[np.repeat(np.arange(count), np.diff(goods.first_line)), goods.product] -= goods.quantity
    return np.cumsum(changes[route], axis=0)


def is_feasible(prepared, route):
    network = prepared.network
    return (
        travel_time(prepared, route) + network.service_time * len(route) <= network.max_duration
        and network.demand[route].sum() <= network.capacity
        and (balances(prepared, route) >= 0).all()
    )


def assert_sums_are_right(prepared, routes):
    network, every = prepared.network, listed(routes)
    for number, route in enumerate(every):
        assert [(routes.route[node], routes.before[node], routes.leg[node]) for node in route] == [
            (number, previous, network.times[node, following])
            for previous, node, following in zip([0, *route], route, [*route[1:], 0], strict=False)
        ]
        duration = travel_time(prepared, route) + network.service_time * len(route)
        assert routes.slack[number] == network.max_duration - duration
        assert (routes.load[number], routes.stops[number]) == (network.demand[route].sum(), len(route))
    assert routes.totals[TRAVEL_TIME] == sum(travel_time(prepared, route) for route in every)
    assert routes.totals[ROUTE_COUNT] == sum(map(bool, every))
    assert routes.totals[UNSERVED_COUNT] == network.node_count - 1 - sum(map(len, every))


def assert_consistent(prepared, routes, inventory):
    """The sums and the inventory equal a recomputation, and every route keeps every limit."""
    assert_sums_are_right(prepared, routes)
    spare = np.reshape(inventory.spare, prepared.goods.stock.shape)
    for number, route in enumerate(listed(routes)):
        assert is_feasible(prepared, route)
        held, store = balances(prepared, route), 0
        for position, node in enumerate(route):
            if node <= prepared.goods.store_count:
                assert inventory.earlier_store[node] == store
                assert spare[node].tolist() == held[position:].min(axis=0).tolist()
                store = node
            assert inventory.segment[node] == store
        assert not route or inventory.last_store[number] == store
