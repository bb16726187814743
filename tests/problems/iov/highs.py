"""The horizon as a mixed-integer program."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


def by_highs(document, **options):
    """Solve a matrix instance whose `capacities`, if it has any, are [unit][period]."""
    opening, costs, demands = (np.array(document[key], float) for key in ("opening_costs", "costs", "demands"))
    (periods, customers), units, keep = demands.shape, len(opening), document["keep_factor"]
    on, starts = np.arange(2 * periods * units).reshape(2, periods, units)
    serves = 2 * on.size + np.arange(periods * costs.size).reshape(periods, customers, units)
    paid = demands[..., None] * np.nan_to_num(costs)
    prices = np.concatenate([np.tile(keep * opening, periods), np.tile((1 - keep) * opening, periods), paid.ravel()])
    identity, before = sparse.eye_array(len(prices), format="csr"), np.zeros(on.shape)
    before[0, document.get("on_before", [])] = 1

    def terms(variables, factors=1.0):
        """Return a row for each list of variables along the last axis."""
        rows = np.arange(variables.size) // variables.shape[-1]
        values = np.broadcast_to(factors, variables.shape).ravel()
        return sparse.csr_array((values, (rows, variables.ravel())), (rows[-1] + 1, len(prices)))

    earlier = terms(np.roll(on, 1, axis=0)[..., None], (np.arange(periods) > 0)[:, None, None] * 1.0)
    rows = [
        LinearConstraint(identity[np.broadcast_to(on[:, None], serves.shape).ravel()] - identity[serves.ravel()], 0),
        LinearConstraint(terms(serves), demands.ravel() > 0, demands.ravel() > 0),
        LinearConstraint(identity[starts.ravel()] - identity[on.ravel()] + earlier, -before.ravel()),
    ]
    whole, low, high = np.arange(len(prices)) < on.size, np.zeros(len(prices)), np.ones(len(prices))
    high[serves[:, np.isnan(costs)]] = 0
    for unit, facility in enumerate(document.get("facilities", ())):
        low[on[:, unit]], high[on[:, unit]] = facility["fixed"] == "open", facility["fixed"] != "closed"
    if "capacities" in document:
        room = terms(on[..., None], np.transpose(document["capacities"])[..., None])
        rows.append(LinearConstraint(room - terms(serves.transpose(0, 2, 1), demands[:, None]), 0))
        whole[serves] = True
    return milp(
        prices, constraints=rows, integrality=whole, bounds=Bounds(low, high), options={"mip_rel_gap": 0, **options}
    )
