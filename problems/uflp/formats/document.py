"""The JSON form."""

from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from agileopt.files.sources import documents
from agileopt.files.sources.documents import Amount, Count, Matrix, Place, PositiveCount, Strict
from agileopt.files.sources.source import Source
from agileopt.problems.uflp.model import Instance, Objective, require_size


class Facility(Place, kw_only=True):
    cost: Amount | None = None
    fixed: Literal["open", "closed"] | None = None
    capacity: Amount | None = None


class Customer(Place, kw_only=True):
    demand: Amount = 1.0


class Client(Customer, kw_only=True):
    """A customer with the rules that hold only where there is a single period."""

    load: Amount | None = None
    penalty: Amount | None = None


class Form(Strict, kw_only=True):
    opening_costs: list[Amount] | None = None
    costs: Matrix = None
    facilities: list[Facility] | None = None
    customers: list[Client] | None = None
    unit_cost: Amount = 1.0
    open_exactly: PositiveCount | None = None
    open_between: tuple[PositiveCount, PositiveCount] | None = None
    capacities: list[Amount | None] | Amount | None = None
    capacitated: bool = True  # if not, to exceed a capacity is only worth a warning
    loads: list[Amount] | None = None
    penalties: list[Amount | None] | Amount | None = None
    usual_penalty: Amount | None = None  # these two, a saved session's
    suspended: tuple[Count, ...] = ()
    max_distance: Amount | None = None
    objective: Objective = "cost"


def read_document(source: Source, costs_optional: bool) -> Instance:
    return instance_of(source, source.form(Form), costs_optional)


def instance_of(source: Source, form: Form, costs_optional: bool) -> Instance:
    if form.costs is None and (form.facilities is None or form.customers is None):
        raise source.error('needs "opening_costs" and "costs", or "facilities" and "customers"')
    if form.costs is not None and not (hasattr(form.costs, "__len__") and not isinstance(form.costs, str | dict)):
        raise source.error('"costs" must be a list with a row for each customer')
    facility_count = _facility_count(form)
    customer_count = len(next(rows for rows in (form.customers, form.costs) if rows is not None))
    require_size(source.origin, facility_count, customer_count, matrix=form.costs is not None)
    facilities, customers = form.facilities or [], form.customers or []
    places = documents.places(source.origin, facilities=facilities, customers=customers)
    if places is None and form.costs is None:
        raise source.error('needs "costs", or coordinates for the facilities and customers')
    on_map = places if places and facilities and customers else (None, None)
    fixed = np.array([facility.fixed or "" for facility in facilities] or [""] * facility_count)
    shape = customer_count, facility_count
    demands = np.array([customer.demand for customer in customers] or [1.0] * customer_count)
    capacities = _figures(source, form, "capacities", "facilities", "capacity", np.full(facility_count, np.inf))
    if form.open_between and (form.open_exactly or form.open_between[0] > form.open_between[1]):
        raise source.error('"open_between" takes the least and then the greatest count, in place of "open_exactly"')
    if not set(form.suspended) <= set(np.flatnonzero(fixed == "closed").tolist()):
        raise source.error('"suspended" may list only facilities that are fixed closed')
    costs_optional = costs_optional or form.open_between is not None or form.objective != "cost"
    return Instance(
        opening_costs=np.array(_opening_costs(source, form, facility_count, costs_optional), np.float64),
        demands=demands,
        fixed_open=fixed == "open",
        fixed_closed=fixed == "closed",
        costs=None if form.costs is None else documents.matrix(form.costs, shape, source.origin, "costs", gaps=True),
        facility_places=on_map[0],
        customer_places=on_map[1],
        facility_names=documents.names(facilities),
        customer_names=documents.names(customers),
        unit_cost=form.unit_cost,
        open_exactly=form.open_exactly,
        open_counts=range(form.open_between[0], form.open_between[1] + 1) if form.open_between else None,
        capacities=capacities if form.capacitated else None,
        unapplied_capacities=None if form.capacitated else capacities,
        stated_loads=_figures(source, form, "loads", "customers", "load", demands),
        penalties=_figures(source, form, "penalties", "customers", "penalty", np.full(customer_count, np.inf)),
        usual_penalty=form.penalties if isinstance(form.penalties, float | int) else form.usual_penalty,
        suspended=frozenset(form.suspended),
        max_distance=form.max_distance,
        objective=form.objective,
    )


def _figures(
    source: Source, form: Form, key: str, rows: str, own_key: str, defaults: NDArray[np.float64]
) -> NDArray[np.float64] | None:
    """Return figures that are listed under `key`, or that each of the rows has; None if there are none."""
    listed, own = getattr(form, key), [getattr(row, own_key, None) for row in getattr(form, rows) or ()]
    if own.count(None) < len(own):
        if listed is not None:
            raise source.error(f'{key} stand both in "{key}" and in "{rows}"; keep one')
        listed = own
    if listed is None:
        return None
    if isinstance(listed, list) and len(listed) != len(defaults):
        raise source.error(f'"{key}" has {len(listed)} entries for {len(defaults)} {rows}')
    values = np.array(listed, np.float64)
    return np.where(np.isnan(values), defaults, values)


def _facility_count(form: Form) -> int:
    if (listed := form.opening_costs if form.facilities is None else form.facilities) is not None:
        return len(listed)
    if getattr(form.costs, "ndim", 0) == 2:
        return form.costs.shape[1]
    return len(form.costs[0]) if len(form.costs) and hasattr(form.costs[0], "__len__") else 0


def _opening_costs(source: Source, form: Form, count: int, optional: bool) -> list[float]:
    own = [facility.cost for facility in form.facilities or ()] or [None] * count
    if form.opening_costs is not None:
        if any(cost is not None for cost in own):
            raise source.error('opening costs stand both in "opening_costs" and in "facilities"; keep one')
        if len(form.opening_costs) != count:
            raise source.error(f'"opening_costs" has {len(form.opening_costs)} entries for {count} facilities')
        return form.opening_costs
    if None in own and not ((optional or form.open_exactly) and own.count(None) == count):
        raise source.error(
            f'facilities[{own.index(None)}] has no "cost"' if form.facilities else 'needs "opening_costs"'
        )
    return [cost or 0.0 for cost in own]


def document_of(instance: Instance) -> dict[str, Any]:
    facilities = documents.place_rows(instance.facility_places, instance.facility_names, instance.facility_count)
    customers = documents.place_rows(instance.customer_places, instance.customer_names, instance.customer_count)
    for state, mask in ("open", instance.fixed_open), ("closed", instance.fixed_closed):
        for index in np.flatnonzero(mask).tolist():
            facilities[index]["fixed"] = state
    counts, unapplied = instance.open_counts, instance.unapplied_capacities
    rules = {
        "open_between": [counts[0], counts[-1]] if counts else None,
        "capacities": documents.finite(instance.capacities if unapplied is None else unapplied),
        "capacitated": None if unapplied is None else False,
        "loads": documents.finite(instance.stated_loads),
        "penalties": documents.finite(instance.penalties),
        "usual_penalty": instance.usual_penalty,
        "suspended": sorted(instance.suspended) or None,
        "max_distance": instance.max_distance,
        "objective": None if instance.objective == "cost" else instance.objective,
    }
    return {
        "opening_costs": instance.opening_costs.tolist(),
        "facilities": facilities,
        "customers": [
            {**row, "demand": demand} for row, demand in zip(customers, instance.demands.tolist(), strict=True)
        ],
        "costs": documents.finite(instance.costs),
        "unit_cost": instance.unit_cost,
        "open_exactly": instance.open_exactly,
        **{key: value for key, value in rules.items() if value is not None},
    }
