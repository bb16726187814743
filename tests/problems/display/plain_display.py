"""Sets up the display kernels as plain Python, and evaluates a plan from scratch in their integers."""

from itertools import combinations

import numpy as np

import agileopt
from agileopt.kernel import Slice
from agileopt.model.memo import Memo
from agileopt.problems.display import search
from agileopt.problems.display.kernels.plan import STALE
from agileopt.problems.display.kernels.shop import EMPTY, RATE_BITS
from agileopt.problems.display.prepare import prepare
from tests.problems.unpacked import unpacked

WHOLE = Slice(effort=10**12, is_first=True, is_hurried=False)


def small_shop(form="compact", seed=0, **changes):
    """Return an instance whose affinities reach the kernels as `compact` or `wide` rows, or as `sparse` ones."""
    sizes = {"items": 18, "tables": 2, "slots": 3, "periods": 3, "pairs": 6 if form == "sparse" else None}
    document = agileopt.generate("display", seed, **{key: changes.pop(key, size) for key, size in sizes.items()})
    for number, item in enumerate(document["items"]):
        item["collection"] = "ab"[number % 3 == 0]
    if form == "wide":
        document["affinity"] = (np.array(document["affinity"]) * 1.01).tolist()
    rules = {"min_per_collection": 1, "min_margin": 45, "decay": 0.3, "recovery": 0.2, "floor": 35, "ceiling": 110}
    return agileopt.read("display", {**document, **rules, **changes})


class Setup:
    """One run, of the annealing or of a variant. `previous` is a plan to start from, which is costly to change."""

    def __init__(self, instance, variant=None, previous=None, change_price=0):
        self.instance, self.shape = instance, (instance.periods, instance.tables, instance.slots)
        initial = np.full(self.shape, EMPTY, np.int32) if previous is None else np.array(previous, np.int32)
        prepared = prepare(instance, Memo(), initial, change_price)
        if variant:
            self.search = search.paper_search(prepared, search.VARIANTS[variant], search.PAPER_THRESHOLDS, False)
        else:
            self.search = search.annealing_search(prepared, initial)
        self.data, self.run, self.scale = unpacked(self.search.data), unpacked(self.search.state), prepared.scale
        self.shop, self.plan, self.scratch = self.data.shop, self.run.plan, self.run.scratch
        self.kept = {(period, table, initial[period, table, slot]) for period, table, slot in np.ndindex(self.shape)}
        count, given = instance.item_count, instance.affinity
        if isinstance(given, tuple):
            given = np.bincount(given.keys, given.values, count * count).reshape(count, count)
        self.affinity = np.rint(given * self.scale).astype(np.int64)

    def construct(self, stream=1, index=1):
        assert self.search.construct(self.data, self.run, stream, index, WHOLE)
        return self

    def items(self):
        return np.array(self.plan.items).reshape(self.shape)

    def pair_sum(self, items):
        return sum(int(self.affinity[pair]) for pair in combinations(items, 2))

    def attractiveness_sum(self, item, is_shown):
        shop, total, current = self.shop, 0, self.shop.attractiveness[item]
        for shown in is_shown:
            total += current * bool(shown)
            current = current * (shop.after_showing if shown else shop.after_resting) >> RATE_BITS
            current = max(shop.floor, current) if shown else min(shop.ceiling, current)
        return total

    def marginal_value(self, items, period, item):
        is_shown = (items == item).any(axis=(1, 2))
        is_then = np.arange(len(items)) == period
        return self.attractiveness_sum(item, is_shown | is_then) - self.attractiveness_sum(item, is_shown & ~is_then)

    def value(self, items):
        own = sum(self.attractiveness_sum(item, (items == item).any(axis=(1, 2))) for item in np.unique(items))
        pairs = sum(map(self.pair_sum, items.reshape(-1, self.shop.slots)))
        kept = sum((period, table, item) in self.kept for (period, table, _), item in np.ndenumerate(items))
        return own + pairs + kept * self.shop.change_price

    def verdict(self, items=None):
        return agileopt.check(self.instance, {"periods": (self.items() if items is None else items).tolist()})

    def assert_equals_rebuilt(self):
        """All that the plan keeps up to date must be what its items give."""
        shop, plan, items = self.shop, self.plan, self.items()
        assert plan.value[0] == self.value(items)
        assert plan.violation[0] >= 0 and (plan.violation[0] == 0) == self.verdict().feasible
        holders = np.zeros((shop.periods, shop.row_length), int)
        for (period, table, _), item in np.ndenumerate(items):
            holders[period, item] += 1 + table
        assert plan.holder.tolist() == holders.ravel().tolist()
        for (period, item), cached in np.ndenumerate(np.array(plan.marginal_values).reshape(holders.shape)):
            assert cached == STALE or cached == self.marginal_value(items, period, item)
        tables = items.reshape(-1, shop.slots)
        assert plan.margins.tolist() == np.array(shop.margin)[tables].sum(axis=1).tolist()
        assert plan.expensive_counts.tolist() == np.array(shop.expensive)[tables].sum(axis=1).tolist()
        counts = [np.bincount(row, minlength=shop.collection_count) for row in np.array(shop.collection)[tables]]
        assert plan.collection_counts.tolist() == np.ravel(counts).tolist()
