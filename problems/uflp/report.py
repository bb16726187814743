"""A solution's tables and map features."""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.base.wording import counted
from agileopt.files.sources.documents import finite
from agileopt.problems.uflp.check import as_array, by_facility, penalties_paid, service_costs, unit_rates
from agileopt.problems.uflp.counts import without_plan
from agileopt.problems.uflp.model import UNSERVED, Instance
from agileopt.problems.uflp.plot import draw, draw_counts
from agileopt.report.geojson import along_roads
from agileopt.report.model import PLAIN_MAP, Report, Sheet, feature
from agileopt.roads import network_of

MOST_MAP_CUSTOMERS = 20_000  # past this, the page has the picture instead
OBJECTIVE_NAMES = {"cost": "Total cost", "cover": "Covered demand", "center": "Longest distance"}
COSTS = ("Total cost", "Opening", "Service", "Penalties", "Opening cost", "Service cost", "Penalty")
LOADS = ("Demand", "Load", "Capacity", "Covered demand", "Unserved demand")


def report(instance: Instance, solution: dict[str, Any]) -> Report:
    opened, assignment = solution["open"], as_array(solution["assignment"])
    paid, name = service_costs(instance, assignment), OBJECTIVE_NAMES[instance.objective]
    sheets = [_facilities(instance, opened, assignment, paid), _customers(instance, assignment, paid)]
    if len(unserved := np.flatnonzero(assignment == UNSERVED)):
        sheets.append(_unserved(instance, unserved))
    if counts := solution.get("counts"):
        sheets.insert(0, _counts(instance, counts))
    places, customers = instance.customer_places, counted(instance.customer_count, "customer")
    length = instance.units.get("distance")
    return Report(
        sheets,
        csv_sheet=2 if counts else 1,
        title=f"Facility location: open {len(opened):,} of {instance.facility_count:,} for {customers}",
        objective_name=name,
        facts=_facts(instance, opened, assignment, paid),
        draw=partial(draw, instance, opened, assignment, paid, counts, name),
        features=partial(_features, instance, solution),
        sol_text=lambda objective: " ".join(map(str, [*assignment.tolist(), objective])) + "\n",
        view=PLAIN_MAP if places and len(places) <= MOST_MAP_CUSTOMERS else None,
        geographic=bool(places and places.geographic),
        roads=network_of(instance),
        chart=partial(draw_counts, counts, len(opened), name) if counts else None,
        units={
            **dict.fromkeys(LOADS, instance.units.get("load")),
            **dict.fromkeys(("Distance", "Longest distance"), length),
            **dict.fromkeys(COSTS, _cost_unit(instance)),
        },
    )


def _facts(
    instance: Instance, opened: list[int], assignment: NDArray[np.intp], paid: NDArray[np.float64]
) -> list[tuple[str, str | float]]:
    facts: list[tuple[str, str | float]] = []
    is_left = assignment == UNSERVED
    if instance.objective == "cost":
        facts += [("Opening", float(instance.opening_costs[opened].sum())), ("Service", float(paid.sum()))]
    if instance.penalties is not None:
        facts.append(("Penalties", float(penalties_paid(instance, assignment)[instance.may_go_unserved].sum())))
    if is_left.any() or instance.may_go_unserved.any():
        facts.append(("Unserved", f"{is_left.sum():,} of {counted(len(is_left), 'customer')}"))
        facts.append(("Unserved demand", float(instance.demands[is_left].sum())))
    if instance.capacities is not None and 0 < (room := instance.capacities[opened].sum()) < np.inf:
        facts.append(("Capacity used", f"{instance.loads[~is_left].sum() / room:.1%}"))
    return facts


def _facilities(
    instance: Instance, opened: list[int], assignment: NDArray[np.intp], paid: NDArray[np.float64]
) -> Sheet:
    demands = by_facility(instance, assignment, instance.demands)
    shown = sorted(opened, key=lambda index: -demands[index])
    columns: dict[str, list[Any]] = {
        "Facility": list(map(instance.facility_name, shown)),
        "Index": shown,
        "Customers": by_facility(instance, assignment, None)[shown].tolist(),
        "Demand": demands[shown].tolist(),
    }
    if instance.capacities is not None:
        loads, limits = (
            by_facility(instance, assignment, instance.loads)[shown].tolist(),
            finite(instance.capacities[shown]),
        )
        if instance.stated_loads is not None:
            columns["Load"] = loads
        columns["Capacity"] = limits
        columns["Used (%)"] = [
            round(100 * load / limit, 1) if limit else None for load, limit in zip(loads, limits, strict=True)
        ]
    if instance.objective == "cost":
        columns["Opening cost"] = instance.opening_costs[shown].tolist()
        columns["Service cost"] = by_facility(instance, assignment, paid)[shown].tolist()
    return _sheet("Open facilities", columns)


def _customers(instance: Instance, assignment: NDArray[np.intp], paid: NDArray[np.float64]) -> Sheet:
    def if_served(values: NDArray[Any]) -> list[Any]:
        return np.where(assignment == UNSERVED, np.array(None), values).tolist()

    columns: dict[str, list[Any]] = {
        "Customer": [instance.customer_name(index) for index in range(instance.customer_count)],
        "Facility": [None if index == UNSERVED else instance.facility_name(index) for index in assignment.tolist()],
        "Facility index": if_served(assignment),
        "Demand": instance.demands.tolist(),
    }
    if instance.capacities is not None and instance.stated_loads is not None:
        columns["Load"] = instance.loads.tolist()
    is_distance = instance.costs is None or instance.roads is not None
    if is_distance or instance.max_distance is not None or instance.objective != "cost":
        is_km = is_distance and instance.customer_places and instance.customer_places.geographic
        columns["Distance (km)" if is_km else "Distance"] = if_served(unit_rates(instance, assignment))
    if instance.objective == "cost":
        columns["Service cost"] = if_served(paid)
    if instance.penalties is not None:
        columns["Penalty"] = finite(penalties_paid(instance, assignment))
    return _sheet("Customers", columns)


def _unserved(instance: Instance, customers: NDArray[np.intp]) -> Sheet:
    columns: dict[str, list[Any]] = {
        "Customer": list(map(instance.customer_name, customers.tolist())),
        "Index": customers.tolist(),
        "Demand": instance.demands[customers].tolist(),
    }
    if instance.penalties is not None:
        columns["Penalty"] = finite(instance.penalties[customers])
    return replace(_sheet("Unserved customers", columns), lists_unserved=True)


def _counts(instance: Instance, counts: list[dict[str, Any]]) -> Sheet:
    def sites(row: dict[str, Any]) -> str:
        if row["objective"] is None:
            return without_plan(row)
        return ", ".join(map(instance.facility_name if instance.facility_names else str, row["open"]))

    values = [row["objective"] for row in counts]
    columns: dict[str, list[Any]] = {
        "Facilities": [row["facilities"] for row in counts],
        OBJECTIVE_NAMES[instance.objective]: values,
        "Change": [None if old is None or new is None else new - old for old, new in pairwise([None, *values])],
        "Open": list(map(sites, counts)),
    }
    return _sheet("Counts", columns)


def _sheet(title: str, columns: dict[str, list[Any]]) -> Sheet:
    return Sheet(title, list(columns), list(zip(*columns.values(), strict=True)))


def _cost_unit(instance: Instance) -> str | None:
    """Where nothing has a price, the cost is demand times distance."""
    units = instance.units
    has_prices = instance.costs is not None and instance.roads is None
    if "money" in units or instance.opening_costs.any() or instance.unit_cost != 1 or has_prices:
        return units.get("money")
    if "load" in units and "distance" in units:
        return f"{units['load']}·{units['distance']}"
    return units.get("distance") if (instance.demands == 1).all() else None


def _features(instance: Instance, solution: dict[str, Any]) -> list[dict[str, Any]]:
    assert instance.facility_places is not None and instance.customer_places is not None
    sites, customer_points = instance.facility_places.map_points(), instance.customer_places.map_points()
    found = [
        feature("Point", sites[index], role="facility", index=index, name=instance.facility_name(index))
        for index in solution["open"]
    ]
    served = {index: site for index, site in enumerate(solution["assignment"]) if site not in (None, UNSERVED)}
    # Goods go from the facility, which counts in a one-way street, and a line starts at its customer.
    legs = [[sites[site], customer_points[index]] for index, site in served.items()]
    ways = dict(zip(served, along_roads(network_of(instance), legs), strict=True))
    for index, facility in enumerate(solution["assignment"]):
        about = {"index": index, "name": instance.customer_name(index), "facility": facility}
        state = {"served_by": instance.facility_name(facility)} if index in served else {"unserved": True}
        demand = float(instance.demands[index])
        found.append(feature("Point", customer_points[index], role="customer", demand=demand, **about, **state))
        if index in served:
            found.append(feature("LineString", ways[index][::-1], role="assignment", **about))
    return found
