"""Which rules are compiled together.

Compiling takes many seconds, and longer with each rule. Most instances take one of two fixed copies of the kernels, which
have faster steps of their own. Any other gets a copy with its own rules alone; or, once a warm-up has compiled it, the copy
that has them all. In that, a rule that the instance does not use costs one comparison, and the results are the same.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

from agileopt.engine.specialization import specializer
from agileopt.problems.vrp.search.kernels import switches
from agileopt.problems.vrp.search.kernels.evaluation import bound_rules, price_rules, refresh_rules
from agileopt.problems.vrp.search.rules import (
    backhauls,
    dispatch_windows,
    limits,
    loads,
    missing_roads,
    order,
    punctuality,
    releases,
    rides,
    schedule,
    skills,
    timetable,
)
from agileopt.problems.vrp.search.rules.protocol import Chain, Rule, chained

Switch = Callable[[], bool]


class KernelSet(NamedTuple):
    rules: tuple[Rule, ...]  # those that refuse most for least work come first
    switches: frozenset[Switch]  # that are on

    @property
    def is_general(self) -> bool:
        return switches.is_general in self.switches

    @property
    def is_extended(self) -> bool:
        return switches.is_extended in self.switches


CAPACITY_ONLY = KernelSet((), frozenset())
COMMON = KernelSet(
    (skills.RULE, missing_roads.RULE, schedule.RULE, dispatch_windows.RULE, punctuality.RULE),
    frozenset([switches.is_general]),
)
COMPLETE = KernelSet(
    (*COMMON.rules, releases.RULE, backhauls.RULE, loads.RULE, limits.RULE, order.RULE, timetable.RULE, rides.RULE),
    frozenset(
        [
            *(switches.is_general, switches.is_extended, switches.has_pairs, switches.has_reloads, switches.has_ties),
            *(switches.has_profiles, switches.has_breaks, switches.has_break_loads, switches.has_traffic),
        ]
    ),
)


def never() -> bool:
    return False


@cache
def specialized(kernels: KernelSet) -> Callable[[Any], Any]:
    """Return what gives this set's copy of a kernel function."""
    replacements = {
        price_rules: chained([rule.price for rule in kernels.rules]),
        bound_rules: chained([rule.price for rule in kernels.rules if rule in COMMON.rules and rule.words]),
        refresh_rules: chained([rule.refresh for rule in kernels.rules]),
    }
    return specializer({**replacements, **dict.fromkeys(COMPLETE.switches - kernels.switches, never)})


def link_of(chain: Any, rules: tuple[Rule, ...], rule: Rule) -> Chain:
    """Return one rule's part of a chain, without the rest."""
    for _ in range(rules.index(rule)):
        chain = chain.rest
    return Chain(chain.data, chain.channels, chain.offset, 0)


def chain_of(rules: tuple[Rule, ...], used: Mapping[Rule, tuple[int, Any]], offset: int = 0) -> tuple[Any, int]:
    """Return the rules' `Chain`, and the words of summaries that a node takes."""
    if not rules:
        return 0, offset
    channels, data = used.get(rules[0], (0, rules[0].unused))
    rest, words = chain_of(rules[1:], used, offset + channels * rules[0].words)
    return Chain(data, channels, offset, rest), words


def with_data(chain: Any, rules: tuple[Rule, ...], rule: Rule, data: Any) -> Chain:
    """Return a chain in which one rule has other data."""
    if rules[0] is rule:
        return chain._replace(data=data)
    return chain._replace(rest=with_data(chain.rest, rules[1:], rule, data))
