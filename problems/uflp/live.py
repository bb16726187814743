"""Live changes to facilities and customers, and the price on changing a plan."""

from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import UNSET, UnsetType
from numpy.typing import NDArray

from agileopt.files.sources.documents import Amount, Place, Strict, solution_form
from agileopt.files.table.references import relocated
from agileopt.model.changes import ORIGIN, Amounts, Reference, Rows, names_after, points_like, refusal
from agileopt.problems.uflp.check import SolutionForm
from agileopt.problems.uflp.formats.document import Customer
from agileopt.problems.uflp.model import UNSERVED, Instance, require_size
from agileopt.roads.unreached import without_road_warnings


class NewCustomer(Customer, kw_only=True):
    costs: list[Amount | None] | None = None  # by facility, if the instance has a matrix


class NetworkChange(Strict, kw_only=True):
    opening_costs: Amounts | None = None
    costs: tuple[tuple[Reference, Reference, Amount | None], ...] = ()  # customer, facility, cost
    add_customers: tuple[NewCustomer, ...] = ()
    move_customers: dict[Reference, Place] | None = None
    remove_customers: tuple[Reference, ...] = ()
    out_of_service: tuple[Reference, ...] = ()
    in_service: tuple[Reference, ...] = ()


class NewClient(NewCustomer, kw_only=True):
    load: Amount | None = None
    penalty: Amount | None = None


Limits = list[Amount | None] | dict[Reference, Amount | None]  # for every row, or for some; null is no limit


class Change(NetworkChange, kw_only=True):
    add_customers: tuple[NewClient, ...] = ()
    demands: Amounts | None = None
    loads: Amounts | None = None
    capacities: Limits | None = None
    penalties: Limits | None = None
    max_distance: Amount | UnsetType | None = UNSET


def still_there(instance: Instance, earlier: SolutionForm) -> list[int]:
    found = relocated(earlier.open, earlier.open_names, instance.facility_names, instance.facility_count)
    return [index for index in found if index is not None]


def warm_start(instance: Instance, solution: dict[str, Any]) -> tuple[NDArray[np.intp], NDArray[np.intp] | None]:
    """Return an earlier plan's facilities and, if capacities make it a choice, who was served where."""
    form = solution_form(solution, SolutionForm)
    found = relocated(form.open, form.open_names, instance.facility_names, instance.facility_count)
    now = {old: new for old, new in zip(form.open, found, strict=False) if new is not None}
    opened = np.unique(np.array([*now.values()], np.intp))
    if instance.capacities is None or len(form.assignment or ()) != instance.customer_count:
        return opened, None
    return opened, np.array([now.get(index, UNSERVED) for index in form.assignment or ()], np.intp)  # type: ignore[arg-type]


def customers_of(instance: Instance) -> Rows:
    return Rows("customer", range(instance.customer_count), instance.customer_names)


def changed(instance: Instance, change: NetworkChange) -> tuple[Instance, NDArray[np.bool_]]:
    """Return the new instance, and which of the old customers it keeps. New ones follow those."""
    customers = customers_of(instance)
    instance = _with_facilities(instance, change, customers)
    if isinstance(change, Change):
        instance = _with_rules(instance, change, customers)
    if change.move_customers:
        if (instance.costs is not None and not instance.roads) or instance.customer_places is None:
            raise refusal("move_customers", 'the costs come from a matrix; change them with "costs"')
        moved = points_like(instance.customer_places, list(change.move_customers.values()), "move_customers")
        assert moved is not None
        points = instance.customer_places.points.copy()
        points[rows := customers.all(change.move_customers, "move_customers")] = moved.points
        instance = _measured(replace(instance, customer_places=replace(moved, points=points)), rows)
    kept = customers.kept(change.remove_customers, "remove_customers")
    if change.add_customers or change.remove_customers:
        instance = _with_customers(_without_road_warnings(instance, np.flatnonzero(~kept)), kept, change.add_customers)
        added = enumerate(change.add_customers, int(kept.sum()))
        instance = _measured(instance, [row for row, customer in added if customer.costs is None])
    return instance, kept


def _measured(instance: Instance, rows: list[int]) -> Instance:
    """Return the instance with these customers' distances by road, if it has roads."""
    network, facilities, places = instance.roads, instance.facility_places, instance.customer_places
    if network is None or facilities is None or places is None or instance.costs is None or not rows:
        return instance
    travel = network.between(facilities, places[rows], None, lambda index: instance.customer_name(rows[index]))
    costs = instance.costs.copy()
    costs[rows] = travel.distances.T
    return replace(instance, costs=costs, warnings=_without_road_warnings(instance, rows).warnings + travel.warnings)


def _without_road_warnings(instance: Instance, rows: Any) -> Instance:
    if instance.roads is None:
        return instance
    return replace(instance, warnings=without_road_warnings(instance.warnings, map(instance.customer_name, rows)))


def _with_rules(instance: Instance, change: Change, customers: Rows) -> Instance:
    new: dict[str, Any] = {"demands": customers.revised(instance.demands, change.demands, "demands")}
    if change.loads is not None:
        new["stated_loads"] = customers.revised(replace(instance, **new).loads, change.loads, "loads")
    if change.capacities is not None:
        if instance.unapplied_capacities is not None:
            raise refusal("capacities", "the file's own are not applied; read it with --capacitated")
        facilities = Rows("facility", range(instance.facility_count), instance.facility_names)
        limits = _or_unlimited(instance.capacities, instance.facility_count)
        new["capacities"] = _unlimited_at_null(facilities.revised(limits, change.capacities, "capacities"))
    if instance.objective != "cost":
        if change.penalties is not None or any(customer.penalty is not None for customer in change.add_customers):
            raise refusal("penalties", f"the objective {instance.objective} has no prices")
        if instance.objective == "cover" and change.max_distance is None:
            raise refusal("max_distance", "the objective cover needs one")
    if change.penalties is not None:
        limits = _or_unlimited(instance.penalties, instance.customer_count)
        new["penalties"] = _unlimited_at_null(customers.revised(limits, change.penalties, "penalties"))
    if change.max_distance is not UNSET:
        new["max_distance"] = change.max_distance
    return replace(instance, **new)


def _or_unlimited(limits: NDArray[np.float64] | None, count: int) -> NDArray[np.float64]:
    return np.full(count, np.inf) if limits is None else limits


def _unlimited_at_null(values: Any) -> NDArray[np.float64]:
    limits = np.array(values, np.float64)
    return np.where(np.isnan(limits), np.inf, limits)


def _with_facilities(instance: Instance, change: NetworkChange, customers: Rows) -> Instance:
    facilities = Rows("facility", range(instance.facility_count), instance.facility_names)
    costs, closed = instance.costs, instance.fixed_closed.copy()
    if change.costs:
        if costs is None:
            raise refusal("costs", 'the costs come from coordinates; change them with "move_customers"')
        costs = costs.copy()
        for customer, facility, cost in change.costs:
            pair = customers.find(customer, "costs"), facilities.find(facility, "costs")
            costs[pair] = np.inf if cost is None else cost
    closed[facilities.all(change.in_service, "in_service")] = False
    closed[facilities.all(change.out_of_service, "out_of_service")] = True
    opening_costs = facilities.revised(instance.opening_costs, change.opening_costs, "opening_costs")
    is_fixed = instance.fixed_open.copy()
    is_fixed[list(instance.suspended)] = True
    return replace(
        instance,
        costs=costs,
        opening_costs=opening_costs,
        fixed_closed=closed,
        fixed_open=is_fixed & ~closed,
        suspended=frozenset(np.flatnonzero(is_fixed & closed).tolist()),
    )


def _with_customers(instance: Instance, kept: NDArray[np.bool_], added: tuple[NewCustomer, ...]) -> Instance:
    costs, places, width = instance.costs, instance.customer_places, instance.facility_count
    require_size(ORIGIN, width, int(kept.sum()) + len(added), matrix=costs is not None)
    for index, customer in enumerate(added):
        if costs is None and customer.costs is not None:
            raise refusal(f"add_customers[{index}]", 'the costs come from coordinates; leave "costs" out')
        is_by_road = instance.roads is not None and customer.costs is None
        if costs is not None and not is_by_road and len(customer.costs or ()) != width:
            raise refusal(f"add_customers[{index}]", f'needs "costs", one for each of the {width} facilities')
    if costs is not None:
        rows = np.array([customer.costs or [None] * width for customer in added], np.float64).reshape(-1, width)
        costs = np.vstack([costs[kept], np.nan_to_num(rows, nan=np.inf)])
    new_places = points_like(places, added, "add_customers")
    loads, penalties = instance.stated_loads, instance.penalties
    own_loads, own_penalties = ([getattr(customer, key, None) for customer in added] for key in ("load", "penalty"))
    if loads is not None or any(load is not None for load in own_loads):
        new_loads = [one.demand if load is None else load for one, load in zip(added, own_loads, strict=True)]
        loads = np.append(instance.loads[kept], new_loads)
    if penalties is not None or any(penalty is not None for penalty in own_penalties):
        stated = [instance.usual_penalty if own is None else own for own in own_penalties]
        penalties = np.append(_or_unlimited(penalties, len(kept))[kept], _unlimited_at_null(stated))
    return replace(
        instance,
        costs=costs,
        stated_loads=loads,
        penalties=penalties,
        demands=np.append(instance.demands[kept], [customer.demand for customer in added]),
        customer_places=None if places is None or new_places is None else places[kept].joined(new_places),
        customer_names=names_after(instance.customer_names, kept, added),
    )


def with_change_price(instance: Instance, opened: list[int], price: float) -> Instance:
    """Return an instance that ranks plans by their cost plus a price for each facility that they switch."""
    was_open = np.zeros(instance.facility_count, bool)
    was_open[opened] = True
    if instance.open_exactly:  # as many close as open, up to a constant
        return replace(instance, opening_costs=instance.opening_costs + 2 * price * ~was_open)
    costs = instance.opening_costs + np.where(was_open, -price, price)
    stays = (costs < 0) & ~instance.fixed_closed
    return replace(instance, opening_costs=np.maximum(costs, 0), fixed_open=instance.fixed_open | stays)
