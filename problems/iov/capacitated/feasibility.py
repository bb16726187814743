"""Whether capacities can matter, and the plain reasons why they leave no plan."""

import numpy as np

from agileopt.problem import Infeasible
from agileopt.problems.iov.model import Instance
from agileopt.problems.iov.prepare import Prepared
from agileopt.problems.uflp.model import TOLERANCE


def may_overload(instance: Instance) -> bool:
    capacities = instance.capacities
    return capacities is not None and bool((capacities.min(axis=1) < instance.demands.sum(axis=1)).any())


def require_capacity(instance: Instance, prepared: Prepared) -> None:
    """Raise `Infeasible` for the first period with a customer that fits no unit, or with too little capacity in all."""
    if instance.capacities is None:
        return
    partly_linked = np.flatnonzero(np.isinf(prepared.rates).any(axis=1))
    links, known = np.isfinite(prepared.rates[partly_linked]), None
    for period, (demands, capacities) in enumerate(
        zip(instance.demands, instance.capacities[:, prepared.units], strict=True)
    ):
        if known is None or (capacities != known).any():
            largest, known = np.full(len(demands), capacities.max()), capacities
            largest[partly_linked] = np.broadcast_to(capacities, links.shape).max(axis=1, where=links, initial=0)
        if (too_large := demands > largest * (1 + TOLERANCE)).any():
            customer = int(too_large.argmax())
            raise Infeasible(
                f"{instance.period_name(period)}: {instance.network.customer_name(customer)} has a demand of "
                f"{demands[customer]:,.10g}, and the largest unit that can serve it has a capacity of {largest[customer]:,.10g}"
            )
        if demands.sum() > capacities.sum() * (1 + TOLERANCE):
            raise Infeasible(
                f"{instance.period_name(period)}: the demand is {demands.sum():,.10g}, "
                f"and the units in service have a capacity of {capacities.sum():,.10g} in all"
            )
