"""The JSON form."""

from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta
from msgspec.structs import asdict
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.files.sources import documents
from agileopt.files.sources.documents import Amount, Count, Matrix, Place, Strict
from agileopt.files.sources.source import Source
from agileopt.problems.iov.model import Instance, Links, Service, require_size
from agileopt.problems.iov.radio import link_costs
from agileopt.problems.uflp.formats import document as uflp

Positive = Annotated[float, Meta(ge=1e-9, le=1e12)]
Capacity = Amount | list[Amount | None] | None  # a unit's, in all periods or in each; null for no limit


class Unit(Place, kw_only=True):
    cost: Amount | None = None
    fixed: Literal["open", "closed"] | None = None
    capacity: Capacity = None


class Rules(Strict, kw_only=True):
    keep_factor: Annotated[float, Meta(ge=0, le=1)] = 0.5
    gamma: Amount = 30.0
    throughput_weight: Amount = 0.5
    delay_weight: Amount = 0.5
    overhead: Amount = 0.13
    radio_range: Positive = 350.0

    def service(self) -> Service:
        return Service(*(getattr(self, name) for name in Service._fields))


class Form(Rules, kw_only=True):
    opening_costs: list[Amount] | None = None
    costs: Matrix = None
    throughput: Matrix = None
    delay: Matrix = None
    facilities: list[Unit] | None = None
    customers: list[uflp.Customer] | None = None
    unit_cost: Amount | None = None
    demands: Matrix = None
    capacities: Amount | list[Capacity] | None = None  # one for all, or by unit
    suspended: tuple[Count, ...] = ()  # a saved session's
    on_before: tuple[Count, ...] = ()
    first_period: Count = 0
    period_seconds: Positive | None = None
    start_seconds: Amount = 0.0


def read_document(source: Source, rules: dict[str, Any]) -> Instance:
    documents.convert(rules, Rules, "the options")
    form = documents.convert({**source.document, **rules}, Form, source.origin)
    measured = _measured(source, form)
    costs = link_costs(measured, form.service()) if measured else form.costs
    shared = uflp.Form(opening_costs=form.opening_costs, costs=costs, suspended=form.suspended)
    if form.facilities is not None:
        shared.facilities = [uflp.Facility(**{**asdict(unit), "capacity": None}) for unit in form.facilities]
    if form.customers is not None:
        shared.customers = [uflp.Client(**asdict(cell)) for cell in form.customers]
    network = uflp.instance_of(source, shared, costs_optional=False)
    if form.unit_cost is not None and network.costs is not None:
        raise source.error('"unit_cost" turns distances into costs, and here a matrix gives them')
    periods = 1 if form.demands is None else documents.row_count(form.demands, source.origin, "demands")
    require_size(source.origin, network.facility_count, network.customer_count, periods)
    shape = periods, network.customer_count
    demands = (
        np.ones(shape) if form.demands is None else documents.matrix(form.demands, shape, source.origin, "demands")
    )
    if max(form.on_before, default=0) >= network.facility_count:
        raise source.error(
            f'"on_before" holds {max(form.on_before)}, and the units are 0 to {network.facility_count - 1}'
        )
    return Instance(
        network=replace(
            network, demands=np.ones(shape[1]), unit_cost=1.0 if form.unit_cost is None else form.unit_cost
        ),
        demands=demands * network.demands,
        keep_factor=form.keep_factor,
        on_before=np.isin(np.arange(network.facility_count), form.on_before),
        service=form.service() if form.costs is None and form.unit_cost is None else None,
        measured=measured,
        first_period=form.first_period,
        period_seconds=form.period_seconds,
        start_seconds=form.start_seconds,
        capacities=_capacities(source, form, periods, network.facility_count),
    )


def _capacities(source: Source, form: Form, periods: int, units: int) -> NDArray[np.float64] | None:
    given, key = [unit.capacity for unit in form.facilities or ()], "facilities[{}].capacity"
    if form.capacities is not None:
        if any(capacity is not None for capacity in given):
            raise source.error('capacities stand both in "capacities" and in "facilities"; keep one')
        given = form.capacities if isinstance(form.capacities, list) else [form.capacities] * units
        key = "capacities[{}]"
        if len(given) != units:
            raise source.error(f'"capacities" has {len(given)} entries for {units} units; it goes by unit, then period')
    if all(capacity is None for capacity in given):
        return None
    columns = [
        by_period(capacity, periods, f"{source.origin}, {key.format(unit)}") for unit, capacity in enumerate(given)
    ]
    return np.column_stack(columns)


def by_period(capacity: Capacity, periods: int, place: str) -> NDArray[np.float64]:
    if isinstance(capacity, list) and len(capacity) != periods:
        raise InputError(
            f"{place}: has {len(capacity)} entries for {periods} periods; give one number, or one for each"
        )
    return np.full(periods, np.nan_to_num(np.array(capacity, np.float64), nan=np.inf))


def _measured(source: Source, form: Form) -> Links | None:
    if form.throughput is None and form.delay is None:
        return None
    if form.throughput is None or form.delay is None or form.costs is not None:
        raise source.error('"throughput" and "delay" come together, and in the place of "costs"')
    shape = (
        documents.row_count(form.throughput, source.origin, "throughput"),
        len(form.facilities or form.opening_costs or ()),
    )
    require_size(source.origin, shape[1], shape[0], 1)
    return Links(*(documents.matrix(getattr(form, key), shape, source.origin, key) for key in Links._fields))


def document_of(instance: Instance) -> dict[str, Any]:
    document = uflp.document_of(instance.network)
    del document["open_exactly"]
    if instance.capacities is not None:
        document["capacities"] = [
            documents.finite(row if (row != row[0]).any() else row[0]) for row in instance.capacities.T
        ]
    if instance.service or instance.network.costs is not None:
        document["unit_cost"] = None
    if instance.measured:
        document.update(costs=None, **{key: matrix.tolist() for key, matrix in instance.measured._asdict().items()})
    return {
        **document,
        **(instance.service._asdict() if instance.service else asdict(Rules())),
        **{
            name: getattr(instance, name) for name in ("keep_factor", "first_period", "period_seconds", "start_seconds")
        },
        "demands": instance.demands.tolist(),
        "on_before": np.flatnonzero(instance.on_before).tolist(),
    }
