"""Which rules are compiled together.

Compiling takes many seconds, so there are three copies of the kernels and not one for every choice of rules. An instance
takes the first that has all of its rules. In it, a rule that the instance does not use costs one comparison.
"""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, NamedTuple

from agileopt.engine.specialization import specializer
from agileopt.problems.vrp.search.kernels.evaluation import bound_rules, price_rules, refresh_rules
from agileopt.problems.vrp.search.kernels.problem_data import has_pairs_or_reloads, is_general
from agileopt.problems.vrp.search.rules import (
    backhauls,
    breaks,
    limits,
    loads,
    missing_roads,
    releases,
    schedule,
    skills,
)
from agileopt.problems.vrp.search.rules.protocol import Chain, Rule, chained


class KernelSet(NamedTuple):
    rules: tuple[Rule, ...]  # those that refuse most for least work come first
    is_general: bool = True
    has_pairs_or_reloads: bool = True


CAPACITY_ONLY = KernelSet((), is_general=False, has_pairs_or_reloads=False)
COMMON = KernelSet((skills.RULE, missing_roads.RULE, schedule.RULE), has_pairs_or_reloads=False)
COMPLETE = KernelSet((*COMMON.rules, releases.RULE, backhauls.RULE, loads.RULE, limits.RULE, breaks.RULE))


def never() -> bool:
    return False


@cache
def specialized(kernels: KernelSet) -> Callable[[Any], Any]:
    """Return what gives this set's copy of a kernel function."""
    replacements = {
        price_rules: chained([rule.price for rule in kernels.rules]),
        bound_rules: chained([rule.price for rule in kernels.rules[: len(COMMON.rules)]]),
        refresh_rules: chained([rule.refresh for rule in kernels.rules]),
    }
    switches: dict[Any, bool] = {is_general: kernels.is_general, has_pairs_or_reloads: kernels.has_pairs_or_reloads}
    return specializer({**replacements, **{switch: never for switch, is_on in switches.items() if not is_on}})


def link_of(chain: Any, rules: tuple[Rule, ...], rule: Rule) -> Chain:
    """Return one rule's part of a chain, without the rest."""
    for own in rules:
        if own is rule:
            return Chain(chain.data, chain.channels, chain.offset, 0)
        chain = chain.rest
    return Chain(rule.unused, 0, 0, 0)


def chain_of(rules: tuple[Rule, ...], used: Mapping[Rule, tuple[int, Any]], offset: int = 0) -> tuple[Any, int]:
    """Return the rules' `Chain`, and the words of summaries that a node takes."""
    if not rules:
        return 0, offset
    channels, data = used.get(rules[0], (0, rules[0].unused))
    rest, words = chain_of(rules[1:], used, offset + channels * rules[0].words)
    return Chain(data, channels, offset, rest), words
