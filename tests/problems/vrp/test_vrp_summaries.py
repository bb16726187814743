"""Each rule's `merge` by itself, as plain Python: it is associative, and agrees with driving the route stop by stop."""

import random
from itertools import accumulate, pairwise
from typing import NamedTuple

import pytest

from agileopt.problems.ocvrp import stock_rule
from agileopt.problems.vrp.search.kernels.problem_data import NO_ROAD
from agileopt.problems.vrp.search.kernels.violations import INCOMPLETE, INFEASIBLE
from agileopt.problems.vrp.search.rules import backhauls, limits, loads, missing_roads, releases, schedule, skills
from agileopt.problems.vrp.search.rules.protocol import Leg
from agileopt.problems.vrp.search.scaling import ENDLESS

NODES, FIRST_RELOAD, TYPES, CHANNELS, HORIZON = 10, 8, 2, 2, 90
SEEDS = range(1500)


class Drive(NamedTuple):
    channel: int
    vehicle_type: int
    nodes: list[int]
    legs: list[Leg]  # into each node, and to the end

    def cell(self, row):
        return row * CHANNELS + self.channel


def numbers(chance, count, low, high, zeros=0.0):
    return [0 if chance.random() < zeros else chance.randint(low, high) for _ in range(count)]


def skills_data(chance):
    return skills.Data([TYPES * row for row in numbers(chance, NODES, 0, 3)], numbers(chance, 4 * TYPES, 1, 1, 0.8))


def drive_skills(data, drive):
    return INFEASIBLE * any(data.is_refused[data.first_entry[node] + drive.vehicle_type] for node in drive.nodes)


def schedule_data(chance):
    earliest, leaves_from = numbers(chance, NODES, 0, 40, 0.4), numbers(chance, TYPES, 3, 10)
    return schedule.Data(
        service=numbers(chance, NODES, 0, 3),
        earliest=earliest,
        latest=[chance.choice([ENDLESS, opens + chance.randint(0, 50)]) for opens in earliest],
        leaves_from=leaves_from,
        leaves_by=[chance.choice([ENDLESS, ENDLESS, time]) for time in leaves_from],
        back_by=numbers(chance, TYPES, 40, HORIZON),
        max_duration=numbers(chance, TYPES, 15, 60),
        max_shift=numbers(chance, TYPES, 15, 80),
        overtime_after=[ENDLESS] * TYPES,
        overtime_rate=[0.0] * TYPES,
        shift_rate=[1.0] * TYPES,
    )


def drive_schedule(data, drive, first_leaving=0, held_until=None):
    """Return the shortest shift, by trying every time of leaving."""
    van, shifts = drive.vehicle_type, []
    for leaves in range(max(first_leaving, data.leaves_from[van]), min(data.leaves_by[van], HORIZON) + 1):
        clock, is_on_time = leaves, True
        for node, leg in zip(drive.nodes, drive.legs, strict=False):
            clock = max(clock + leg.time, data.earliest[node], (held_until or {}).get(node, 0))
            is_on_time &= clock <= data.latest[node]
            clock += data.service[node]
        if is_on_time and clock + drive.legs[-1].time <= data.back_by[van]:
            shifts.append(clock + drive.legs[-1].time - leaves)
    duration = sum(leg.time for leg in drive.legs) + sum(data.service[node] for node in drive.nodes)
    fits = shifts and min(shifts) <= data.max_shift[van] and duration <= data.max_duration[van]
    return min(shifts) if fits else INFEASIBLE


def releases_data(chance):
    release = numbers(chance, FIRST_RELOAD, 0, 40, 0.5) + [releases.RELOAD] * (NODES - FIRST_RELOAD)
    return releases.Data(schedule_data(chance), release, numbers(chance, TYPES, 0, 3))


def trips_of(nodes):
    """Return each trip's stops by its reload, with None for the start."""
    trips, depot = {None: []}, None
    for node in nodes:
        if node >= FIRST_RELOAD:
            trips[depot := node] = []
        else:
            trips[depot].append(node)
    return trips


def drive_releases(data, drive):
    ready = {depot: max([0, *(data.release[node] for node in trip)]) for depot, trip in trips_of(drive.nodes).items()}
    return drive_schedule(data.schedule, drive, ready[None] + data.loading[drive.vehicle_type], ready)


def loads_data(chance):
    def by_stop(low, high):
        return numbers(chance, FIRST_RELOAD * CHANNELS, low, high, 0.4) + [0] * (NODES - FIRST_RELOAD) * CHANNELS

    earlier_peaks = [chance.choice([loads.AWAY, 0, chance.randint(0, 8)]) for _ in range(TYPES * CHANNELS)]
    collected, parcels = (numbers(chance, TYPES * CHANNELS, 0, 4, 0.6) for _ in range(2))
    by_type = numbers(chance, TYPES * CHANNELS, 0, 20), earlier_peaks, collected, parcels
    return loads.Data(CHANNELS, FIRST_RELOAD, by_stop(0, 5), by_stop(0, 5), by_stop(-3, 3), *by_type, [1.0, 0.01])


def drive_loads(data, drive):
    van, on_board = drive.cell(drive.vehicle_type), []
    parcels = data.first_parcels[van]
    for depot, trip in trips_of(drive.nodes).items():
        cells = list(map(drive.cell, trip))
        goods = sum(data.delivered[cell] for cell in cells)
        if depot is None:
            if goods and data.first_peak[van] == loads.AWAY:
                return INFEASIBLE
            on_board.append(data.first_peak[van] + goods)  # they were on board at the earlier peak too
            goods += data.first_collected[van]
        changes = (data.collected[cell] + data.parcel[cell] - data.delivered[cell] for cell in cells)
        on_board += accumulate(changes, initial=goods + parcels)
        parcels += sum(data.parcel[cell] for cell in cells)
    return INFEASIBLE * (max(on_board) > data.capacity[van])


def backhauls_data(chance):
    visits = numbers(chance, FIRST_RELOAD, backhauls.LINEHAUL, backhauls.BACKHAUL)
    return backhauls.Data(visits + [backhauls.AT_DEPOT] * (NODES - FIRST_RELOAD), numbers(chance, TYPES, 0, 2))


def drive_backhauls(data, drive):
    trips = [[data.visit[node] for node in trip] for trip in trips_of(drive.nodes).values()]
    state = data.last_visit[drive.vehicle_type]
    trips[0][:0] = {backhauls.AT_DEPOT: [], backhauls.LINEHAUL: [state]}.get(state, [backhauls.LINEHAUL, state])
    if any(trip != sorted(trip) for trip in trips):
        return INFEASIBLE
    return INCOMPLETE * any(set(trip) == {backhauls.BACKHAUL} for trip in trips)


def limits_data(chance):
    bounds = (numbers(chance, TYPES, low, high) for low, high in ((10, 50), (10, 50), (2, 7), (0, 2)))
    return limits.Data(FIRST_RELOAD, 3, *bounds, [1.0, 2.0])


def drive_limits(data, drive):
    van, reloads = drive.vehicle_type, len(trips_of(drive.nodes)) - 1
    distance, driving = map(sum, zip(*drive.legs, strict=True))
    fits = distance <= data.max_distance[van] and driving <= data.max_driving_time[van]
    fits = fits and len(drive.nodes) - reloads <= data.max_stops[van] and reloads <= data.max_reloads[van]
    return driving * data.driving_rate[van] if fits else INFEASIBLE


def stock_data(chance):
    changes = numbers(chance, NODES * CHANNELS, -3, 4)
    return stock_rule.Data(CHANNELS, changes, numbers(chance, TYPES * CHANNELS, 0, 3, 0.5))


def drive_stock(data, drive):
    changes = (data.change[drive.cell(node)] for node in drive.nodes)
    return INCOMPLETE * (min(accumulate(changes, initial=data.first_balance[drive.cell(drive.vehicle_type)])) < 0)


def drive_roads(data, drive):
    return INFEASIBLE * any(leg.length == NO_ROAD for leg in drive.legs)


RULES = {
    "roads": (missing_roads, lambda chance: missing_roads.Data(5), drive_roads),
    "skills": (skills, skills_data, drive_skills),
    "schedule": (schedule, schedule_data, drive_schedule),
    "releases": (releases, releases_data, drive_releases),
    "loads": (loads, loads_data, drive_loads),
    "backhauls": (backhauls, backhauls_data, drive_backhauls),
    "limits": (limits, limits_data, drive_limits),
    "stock": (stock_rule, stock_data, drive_stock),
}


def random_route(name, seed):
    """Return the rule's data, a route, and the summaries of its start, of each stop and of its end."""
    (rule, data_for, _), chance = RULES[name], random.Random(seed)
    data, nodes = data_for(chance), chance.sample(range(1, NODES), chance.randint(1, 6))
    legs = [Leg(*numbers(chance, 2, 0, 7)) for _ in range(len(nodes) + 1)]
    if name == "roads":
        legs = [leg._replace(length=leg.length or NO_ROAD) for leg in legs]
    drive = Drive(chance.randrange(CHANNELS), chance.randrange(TYPES), nodes, legs)
    of_start, of_end = (getattr(rule, key, None) or rule.of_terminal for key in ("of_start", "of_end"))
    given = data, drive.channel, drive.vehicle_type
    return data, drive, [of_start(*given), *(rule.of_stop(*given, node) for node in nodes), of_end(*given)]


def merged(rule, summaries, legs, chance):
    """Merge neighbours in a random order, which brackets the stretch at random."""
    summaries, legs = list(summaries), list(legs)
    while legs:
        at = chance.randrange(len(legs))
        summaries[at : at + 2] = [rule.merge(summaries[at], legs.pop(at), summaries[at + 1])]
    return summaries[0]


def meaning(summary):
    """How late a release makes a stretch is an estimate, and one without a depot has no time of loading."""
    if hasattr(summary, "release") and summary.warp > 0:
        return "too late"
    return summary._replace(trip_latest=0) if getattr(summary, "trip_duration", 0) == releases.NO_DEPOT else summary


@pytest.mark.parametrize("name", RULES)
def test_merge_is_associative(name):
    for seed in SEEDS:
        (_, drive, summaries), chance = random_route(name, seed), random.Random(seed)
        first = chance.randrange(len(summaries) - 2)
        last = chance.randrange(first + 2, len(summaries))
        stretch = RULES[name][0], summaries[first : last + 1], drive.legs[first:last], chance
        assert len({meaning(merged(*stretch)) for _ in range(6)}) == 1, seed


@pytest.mark.parametrize("name", RULES)
def test_a_summary_prices_a_route_as_driving_it_does(name):
    (rule, _, drive_through), broken = RULES[name], 0
    for seed in SEEDS:
        data, drive, summaries = random_route(name, seed)
        given = data, drive.channel, drive.vehicle_type, merged(rule, summaries, drive.legs, random.Random(seed))
        price = violation = rule.violation(*given)
        if violation < INCOMPLETE:
            price = INFEASIBLE if violation else rule.cost(*given) if hasattr(rule, "cost") else 0
        assert price == drive_through(data, drive), seed
        broken += price >= INCOMPLETE
    assert 0.1 < broken / len(SEEDS) < 0.9


@pytest.mark.parametrize("name", RULES)
def test_a_violation_does_not_shrink_as_the_route_goes_on(name):
    rule = RULES[name][0]
    for seed in SEEDS:
        data, drive, (summary, *rest) = random_route(name, seed)
        faults = []
        for leg, following in zip(drive.legs, rest, strict=True):
            summary = rule.merge(summary, leg, following)
            faults.append(rule.violation(data, drive.channel, drive.vehicle_type, summary))
        assert all(later >= fault for fault, later in pairwise(faults) if fault != INCOMPLETE), seed
