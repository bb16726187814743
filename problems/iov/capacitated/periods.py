"""One period as capacitated facility location, at opening costs that the caller chooses."""

from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from agileopt.base.slices import OutOfTime
from agileopt.engine.search import Found
from agileopt.problem import Engine, Infeasible, Search
from agileopt.problems.iov.model import Instance, overloads
from agileopt.problems.iov.prepare import Prepared
from agileopt.problems.iov.repair import repair_overloads
from agileopt.problems.iov.search import finishing_seconds
from agileopt.problems.uflp import model as uflp
from agileopt.problems.uflp.capacitated import solver


class Assignment(NamedTuple):
    """A period's customers on the kernels' units."""

    chosen: NDArray[np.intp]  # by customer; it means nothing for one without demand
    is_used: NDArray[np.bool_]  # by unit: whether it serves somebody, or is fixed on
    service_cost: float
    excess: float  # the demand that is over capacities or on forbidden links


class PartEngine:
    """The engine as the search for a part of the plan sees it: progress shows `objective`, not the part's own cost."""

    def __init__(self, engine: Engine, finishing: float) -> None:
        self._engine, self._finishing = engine, finishing
        self.objective: float | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._engine, name)

    def run(self, search: Search, share: float = 1.0, first_run: int = 0) -> Found:
        finishing = max(search.finishing_seconds, self._finishing)
        part = replace(search, objective_of=lambda score: self.objective, finishing_seconds=finishing)
        return self._engine.run(part, share, first_run)


class Periods:
    """Prices, repairs and solves single periods. An infinite opening cost bars a unit, and a negative one opens it."""

    def __init__(self, instance: Instance, prepared: Prepared, engine: Engine) -> None:
        assert instance.capacities is not None
        self._demands, self._rates = instance.demands, prepared.rates
        self._capacities = instance.capacities[:, prepared.units]
        self.is_fixed = instance.network.fixed_open[prepared.units]
        self.engine = PartEngine(engine, finishing_seconds(instance))

    def priced(self, period: int, chosen: NDArray[np.intp]) -> Assignment:
        present = np.flatnonzero(self._demands[period])
        demands, units = self._demands[period, present], chosen[present]
        paid, is_used = demands * self._rates[present, units], self.is_fixed.copy()
        is_used[units], is_forbidden = True, np.isinf(paid)
        excess = overloads(demands, units, self._capacities[period]).sum() + demands[is_forbidden].sum()
        return Assignment(chosen, is_used, float(paid[~is_forbidden].sum()), float(excess))

    def repaired(self, period: int, opening: NDArray[np.float64], chosen: NDArray[np.intp]) -> Assignment:
        def rates(customers: Any, units: Any) -> NDArray[np.float64]:
            return self._rates[customers, units]

        return self.priced(
            period, repair_overloads(rates, self._demands[period], self._capacities[period], opening, chosen)
        )

    def fitted(self, period: int, opening: NDArray[np.float64], chosen: NDArray[np.intp], share: float) -> Assignment:
        """Keep an assignment that overloads nothing. Else repair it, and search on from there if there is time."""
        if not (given := self.priced(period, chosen)).excess:
            return given
        start = self.repaired(period, opening, chosen)
        found = self.solved(period, opening, start, share) if share else start
        return found if found.excess <= start.excess else start

    def solved(
        self, period: int, opening: NDArray[np.float64], start: Assignment, share: float, stretch: slice | None = None
    ) -> Assignment:
        """Return the search's assignment, or the start if it has none. A stretch's mean demands may weigh the links."""
        present, is_forbidden = np.flatnonzero(self._demands[period]), np.isinf(opening) & ~self.is_fixed
        if not len(present):
            return start
        is_forced, units = self.is_fixed | (opening <= 0), start.chosen[present]
        alone = uflp.Instance(
            opening_costs=np.where(is_forced | is_forbidden, 0, opening),
            demands=self._demands[stretch or slice(period, period + 1), present].mean(axis=0),
            stated_loads=self._demands[period, present],
            fixed_open=is_forced,
            fixed_closed=is_forbidden,
            costs=self._rates[present],
            capacities=self._capacities[period],
        )
        first = np.flatnonzero(start.is_used & ~is_forbidden | is_forced), None if is_forbidden[units].any() else units
        chosen = start.chosen.copy()
        try:
            chosen[present] = solver.solve(alone, cast(Engine, self.engine), first, prove_bound=False, share=share)[1]
        except (Infeasible, OutOfTime):
            return start
        finally:
            self.engine.memo.end_solve()  # or the device would hold the arrays of every period solved
        return start if (chosen == uflp.UNSERVED).any() else self.priced(period, chosen)
