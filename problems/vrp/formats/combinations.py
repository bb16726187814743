"""Refuses what keys cannot mean, and the rules that cannot be combined. `docs/vrp.md` lists the same."""

import math
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter

import numpy as np

from agileopt.errors import InputError
from agileopt.problems.vrp.formats.stop_keys import is_stated
from agileopt.problems.vrp.model.instance import Instance


def require_consistent(origin: str, instance: Instance) -> None:
    for node, cause in _conflicts(instance) if instance.stated_keys or instance.limits_rides else ():
        raise InputError(f"{origin}: {instance.name(node)} {cause}")
    fleet, has_rides = instance.fleet, instance.limits_rides and instance.pairs
    for one, other, is_used in (
        ('"max_ride_time"', 'a "break"', has_rides and any(vehicle.breaks for vehicle in fleet)),
        ('"max_ride_time"', '"traffic"', has_rides and instance.traffic),
        ('"break_after"', '"traffic"', instance.traffic and any(vehicle.break_after for vehicle in fleet)),
        ('"longest_cost"', '"balance"', instance.longest_cost and instance.balance),
        (
            'a break\'s "max_load"',
            '"reloads"',
            any(pause.max_load for own in fleet if own.reloads for pause in own.breaks),
        ),
    ):
        if is_used:
            raise InputError(f"{origin}: {one} cannot be combined with {other}")


def _conflicts(instance: Instance) -> Iterator[tuple[int, str]]:
    stops, is_stop = instance.stops, instance.is_stop
    is_pickup, is_paired, is_ordered = np.zeros((3, instance.node_count), bool)
    is_pickup[[pair.pickup for pair in instance.pairs]] = True
    is_paired[[node for pair in instance.pairs for node in pair.nodes]] = True
    earlier = {node: stops.after[node] for node in np.flatnonzero(is_stated(instance, "after") & is_stop).tolist()}
    is_ordered[[node for last, others in earlier.items() for node in (last, *others)]] = True
    in_group, has_rides = is_stated(instance, "one_of"), instance.limits_rides and bool(instance.pairs)
    is_split, is_optional = is_stated(instance, "split"), stops.penalty < math.inf
    tests = {
        'has a "max_ride_time", and is not the pickup of a pair': is_stated(instance, "max_ride_time") & ~is_pickup,
        'has several "windows", which cannot be combined with "max_ride_time"': has_rides & stops.windows.astype(bool),
        'has a "release", which cannot be combined with "max_ride_time"': has_rides & (stops.release > 0),
        'has "one_of", which cannot be combined with a pair': in_group & is_paired,
        'has "one_of", which cannot be combined with "after"': in_group & is_ordered,
        'has "one_of", so it is not optional; add "mandatory": true, or drop its penalty': in_group & is_optional,
        'is in a pair, which cannot be combined with "after"': is_ordered & is_paired,
        'has "split", which cannot be combined with a pair': is_split & is_paired,
        'has "split", which cannot be combined with "one_of"': is_split & in_group,
        'has "split", which cannot be combined with "after"': is_split & is_ordered,
        'has "split", which cannot be combined with a "collection"': is_split & stops.collection.any(axis=1),
        'has "split", which cannot be combined with a "penalty" or a "reward"': is_split
        & (is_optional | (stops.reward > 0)),
    }
    for cause, fails in tests.items():
        yield from ((node, cause) for node in np.flatnonzero(fails & is_stop).tolist())
    for node, others in earlier.items():
        yield from (
            (node, f'is to come "after" {instance.name(one)}, which is a depot') for one in others if not is_stop[one]
        )
    try:
        TopologicalSorter(earlier).prepare()
    except CycleError as error:
        circle = error.args[1][::-1]
        yield circle[0], f"is to come after {', and that after '.join(map(instance.name, circle[1:]))}"
