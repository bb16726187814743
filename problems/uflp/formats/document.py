"""The JSON form."""

from typing import Any, Literal

import numpy as np

from agileopt.files import documents
from agileopt.files.documents import Amount, Matrix, Place, PositiveCount, Strict
from agileopt.files.source import Source
from agileopt.problems.uflp.model import Instance, require_size


class Facility(Place, kw_only=True):
    cost: Amount | None = None
    fixed: Literal["open", "closed"] | None = None


class Customer(Place, kw_only=True):
    demand: Amount = 1.0


class Form(Strict, kw_only=True):
    opening_costs: list[Amount] | None = None
    costs: Matrix = None
    facilities: list[Facility] | None = None
    customers: list[Customer] | None = None
    unit_cost: Amount = 1.0
    open_exactly: PositiveCount | None = None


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
    return Instance(
        opening_costs=np.array(_opening_costs(source, form, facility_count, costs_optional), np.float64),
        demands=np.array([customer.demand for customer in customers] or [1.0] * customer_count),
        fixed_open=fixed == "open",
        fixed_closed=fixed == "closed",
        costs=None if form.costs is None else documents.matrix(form.costs, shape, source.origin, "costs", gaps=True),
        facility_places=on_map[0],
        customer_places=on_map[1],
        facility_names=documents.names(facilities),
        customer_names=documents.names(customers),
        unit_cost=form.unit_cost,
        open_exactly=form.open_exactly,
    )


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
    return {
        "opening_costs": instance.opening_costs.tolist(),
        "facilities": facilities,
        "customers": [
            {**row, "demand": demand} for row, demand in zip(customers, instance.demands.tolist(), strict=True)
        ],
        "costs": documents.finite(instance.costs),
        "unit_cost": instance.unit_cost,
        "open_exactly": instance.open_exactly,
    }
