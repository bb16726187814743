"""The instance as sparse links between customers and sites, in the kernels' integers.

A site is a facility that may open. Where there are too many pairs, a customer keeps its nearest sites and a thinning
sample of the farther ones. The sample favours sites that are cheap per unit of capacity, so that a plan with few sites
reaches everybody. A few more links are spread evenly over all sites, so that the customers of a full area can overflow
to any other.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agileopt.base.scaling import power_of_two_scale
from agileopt.base.slices import checkpoint, row_blocks
from agileopt.kernel import Vector
from agileopt.problem import Infeasible
from agileopt.problems.uflp.model import Instance
from agileopt.problems.uflp.prepare import usable_facilities
from agileopt.problems.uflp.search import shuffled

MOST_LINKS = 3_000_000
LEAST_NEAREST = 8  # sites that a customer keeps however large the instance is
OVERFLOW_LINKS = 8  # of each customer, spread evenly over all sites
COST_BITS = 36  # no cost of a link or of a site exceeds 2^this
RANGE_BITS = 22  # a cost over 2^this typical ones is cut down to that, so that 1e15 for "never" costs no digits
BIG_M = 1 << 41  # the cost of leaving a customer unserved who must be served
TOTAL_LOAD_BITS = 52  # all loads add up to at most about 2^this
UNLIMITED = 1 << TOTAL_LOAD_BITS + 8  # the capacity of the site "unserved"
FIELD_BITS = 21  # for a customer, and for a rank, in the key that sorts the links by site
LOAD_TOLERANCE = 1e-12  # so that 0.1 + 0.2 fits into 0.3
UNIT_BITS = 10  # an overload is priced in about 2^-this mean loads


class Links(NamedTuple):
    """A last site, always open and without a limit, stands for "unserved". It ends each customer's row."""

    customer_count: int
    site_count: int  # without that one, whose index it is
    row_start: Vector  # by customer; a row is sorted by cost
    site: Vector  # by link
    cost: Vector
    column_start: Vector  # by site; a column has first the customers for whom the site ranks best
    column_customer: Vector
    column_cost: Vector
    opening_cost: Vector
    capacity: Vector
    load: Vector
    unit_shift: int  # from a load to the units in which an overload is priced
    required_load: int  # of the customers who must be served


@dataclass(frozen=True)
class Prepared:
    links: Links
    facilities: NDArray[np.intp]  # each site as an index of the instance
    is_fixed: NDArray[np.bool_]  # the sites that stay open
    multiplier_limit: NDArray[np.float64]  # by customer: the least cost of a link left out, or of going unserved
    open_exactly: int  # or 0
    scale: float  # the kernels' cost units per unit of the user's
    offset: float  # what every plan pays, and the kernels leave out

    def objective_of(self, cost: float) -> float:
        return self.offset + cost / self.scale


def pair_costs(instance: Instance, rows: slice, facilities: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return what serving costs; infinity where a facility is forbidden, out of reach or too small."""
    if instance.costs is not None:
        rates = instance.costs[rows][:, facilities]
    else:
        assert instance.customer_places is not None and instance.facility_places is not None
        rates = instance.customer_places[rows].distance_matrix(instance.facility_places[facilities])
    is_forbidden = ~instance.reaches(rates)
    if instance.capacities is not None:
        is_forbidden |= instance.loads[rows, None] > instance.capacities[facilities] * (1 + LOAD_TOLERANCE)
    with np.errstate(invalid="ignore"):
        rates *= instance.demands[rows, None] * instance.unit_cost
    rates[is_forbidden] = np.inf
    return rates


def prepare(instance: Instance, kept_assignment: NDArray[np.intp] | None) -> Prepared:
    """Build the links, among which are those of `kept_assignment`."""
    facilities = usable_facilities(instance)
    count, sites = instance.customer_count, len(facilities)
    opening = instance.opening_costs[facilities]
    is_fixed = instance.fixed_open[facilities] | ((opening < 0) & (instance.open_exactly is None))
    offset, opening = float(opening[is_fixed].sum()), np.where(is_fixed, 0.0, opening)
    load, capacity = _whole_loads(instance, facilities)
    priority = np.empty(sites, np.int64)
    priority[np.lexsort((shuffled(sites), opening / (capacity + 1), ~is_fixed))] = np.arange(sites)
    lengths, site, cost, multiplier_limit = _rows(instance, facilities, priority, kept_assignment)
    row_start = np.append(0, np.cumsum(lengths))
    cheapest = cost[row_start[:-1]]
    if np.isinf(cheapest).any():
        raise Infeasible(
            f"no facility that may open can serve {instance.customer_name(int(np.isinf(cheapest).argmax()))}"
        )
    customer = np.repeat(np.arange(count, dtype=np.int32), lengths)
    cost -= cheapest[customer]
    if instance.open_exactly and not is_fixed.all():
        # Every plan opens the same number, so the least opening cost can move to the offset. None then stays negative.
        least = float(opening[~is_fixed].min())
        offset += least * (instance.open_exactly - int(is_fixed.sum()))
        opening = np.where(is_fixed, 0.0, opening - least)
    cost_cap = _cost_cap(cost, cost[row_start[:-1][lengths > 1] + 1], opening)
    scale = power_of_two_scale(cost_cap, COST_BITS, greatest_exponent=1000)
    # Rounding down keeps a bound valid.
    whole_cost = np.where(np.isinf(cost), BIG_M, np.minimum(cost, cost_cap) * scale).astype(np.int64)
    checkpoint()
    rank = np.arange(len(site)) - row_start[customer]
    by_site = np.sort(site.astype(np.int64) << 2 * FIELD_BITS | rank << FIELD_BITS | customer)
    field_mask = (1 << FIELD_BITS) - 1
    column_customer = (by_site & field_mask).astype(np.int32)
    checkpoint()
    links = Links(
        customer_count=count,
        site_count=sites,
        row_start=row_start,
        site=site,
        cost=whole_cost,
        column_start=np.searchsorted(by_site, np.arange(sites + 2) << 2 * FIELD_BITS),
        column_customer=column_customer,
        column_cost=whole_cost[row_start[column_customer] + (by_site >> FIELD_BITS & field_mask)],
        opening_cost=np.append(np.minimum(opening, cost_cap) * scale, 0).astype(np.int64),
        capacity=np.append(capacity, UNLIMITED),
        load=load,
        unit_shift=max(0, (int(load.sum()) // count).bit_length() - 1 - UNIT_BITS),
        required_load=int(load[whole_cost[row_start[1:] - 1] == BIG_M].sum()),
    )
    multiplier_limit = np.minimum(
        np.minimum(multiplier_limit - cheapest, BIG_M / scale) * scale, whole_cost[row_start[1:] - 1]
    )
    return Prepared(
        links=links,
        facilities=facilities,
        is_fixed=is_fixed,
        multiplier_limit=multiplier_limit,
        open_exactly=instance.open_exactly or 0,
        scale=scale,
        offset=offset + float(cheapest.sum()),
    )


def _whole_loads(instance: Instance, facilities: NDArray[np.intp]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return loads and capacities, scaled so that the mean load is a power of two and all capacities add up safely."""
    total, count = float(instance.loads.sum()) or 1.0, instance.customer_count
    bits = min(TOTAL_LOAD_BITS, 62 - len(facilities).bit_length()) - count.bit_length()
    limits = np.full(len(facilities), np.inf) if instance.capacities is None else instance.capacities[facilities]
    scale = (count << bits) * (1 + LOAD_TOLERANCE)
    load = (instance.loads / total * scale).astype(np.int64)
    return load, (np.minimum(limits, total) / total * scale * (1 + LOAD_TOLERANCE)).astype(np.int64)


def _rows(
    instance: Instance,
    facilities: NDArray[np.intp],
    priority: NDArray[np.int64],
    kept_assignment: NDArray[np.intp] | None,
) -> tuple[NDArray[np.intp], NDArray[np.int32], NDArray[np.float64], NDArray[np.float64]]:
    """Return each row's length, the links' sites and costs, and each customer's cheapest link that is left out."""
    count, sites = instance.customer_count, len(facilities)
    penalties = np.full(count, np.inf) if instance.penalties is None else instance.penalties
    nearest = sites
    while nearest > LEAST_NEAREST and count * nearest * (1 + math.log(sites / nearest)) > MOST_LINKS:
        nearest = nearest * 7 // 8
    ranks, stride, parts = np.arange(sites), max(1, sites // OVERFLOW_LINKS), []
    for rows in row_blocks(count, sites):
        costs, penalty = pair_costs(instance, rows, facilities), penalties[rows, None]
        costs, order = _ranked(costs)
        is_useful = np.isfinite(costs) & (costs <= penalty)
        is_kept = ranks * priority[order] < nearest * sites
        is_kept |= ranks % stride == np.arange(rows.start, rows.stop)[:, None] % stride
        if kept_assignment is not None:
            is_kept |= facilities[order] == kept_assignment[rows, None]
        multiplier_limit = costs.min(axis=1, where=~is_kept, initial=np.inf)
        is_kept &= is_useful
        lengths = is_kept.sum(axis=1)
        ends = np.cumsum(lengths)
        site = np.insert(order[is_kept].astype(np.int32), ends, sites)
        parts.append((lengths + 1, site, np.insert(costs[is_kept], ends, penalty[:, 0]), multiplier_limit))
    lengths, site, cost, multiplier_limit = (np.concatenate(part) for part in zip(*parts, strict=True))
    return lengths, site, cost, multiplier_limit


def _ranked(costs: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """Return each row sorted, and its order.

    A cost gives up its last bits to its index, so that the fast unstable sort is the same everywhere.
    """
    mask = (1 << costs.shape[1].bit_length()) - 1
    keys = np.sort(np.abs(costs).view(np.int64) & ~mask | np.arange(costs.shape[1]), axis=1)
    return (keys & ~mask).view(np.float64), keys & mask


def _cost_cap(costs: NDArray[np.float64], regrets: NDArray[np.float64], opening: NDArray[np.float64]) -> float:
    """Return the value at which costs are capped: the greatest, or a multiple of the typical one if that is less."""
    greatest = float(max(costs.max(where=np.isfinite(costs), initial=0), opening.max()))
    samples = (values[(values > 0) & (values < np.inf)] for values in (regrets, opening))
    typical = max((float(np.sort(values)[len(values) // 4]) for values in samples if len(values)), default=greatest)
    return min(greatest, typical * (1 << RANGE_BITS)) or 1.0
