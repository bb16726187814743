"""A solution's tables and map features."""

from functools import partial
from typing import Any

import numpy as np

from agileopt.problems.uflp.check import service_costs, unit_rates
from agileopt.problems.uflp.model import Instance
from agileopt.problems.uflp.plot import draw
from agileopt.report.model import Report, Sheet, feature


def report(instance: Instance, solution: dict[str, Any]) -> Report:
    opened, assignment = solution["open"], np.array(solution["assignment"])
    paid = service_costs(instance, assignment)
    counts, demands, costs = (
        np.bincount(assignment, weights, instance.facility_count).tolist() for weights in (None, instance.demands, paid)
    )
    facilities = Sheet(
        "Open facilities",
        ["Facility", "Index", "Customers", "Demand", "Opening cost", "Service cost"],
        [
            [
                instance.facility_name(index),
                index,
                counts[index],
                demands[index],
                float(instance.opening_costs[index]),
                costs[index],
            ]
            for index in sorted(opened, key=lambda index: -demands[index])
        ],
    )
    columns: dict[str, list[Any]] = {
        "Customer": [instance.customer_name(index) for index in range(instance.customer_count)],
        "Facility": [instance.facility_name(index) for index in solution["assignment"]],
        "Facility index": solution["assignment"],
        "Demand": instance.demands.tolist(),
    }
    if instance.costs is None and instance.customer_places:
        columns["Distance (km)" if instance.customer_places.geographic else "Distance"] = unit_rates(
            instance, assignment
        ).tolist()
    columns["Service cost"] = paid.tolist()
    return Report(
        [facilities, Sheet("Customers", list(columns), list(zip(*columns.values(), strict=True)))],
        csv_sheet=1,
        title=f"Facility location: open {len(opened):,} of {instance.facility_count:,} for {instance.customer_count:,} customers",
        objective_name="Total cost",
        facts=[("Opening", float(instance.opening_costs[opened].sum())), ("Service", float(paid.sum()))],
        draw=partial(draw, instance, opened, assignment, paid),
        features=partial(_features, instance, solution),
        sol_text=lambda objective: " ".join(map(str, [*solution["assignment"], objective])) + "\n",
        units={
            "Demand": instance.units.get("load"),
            "Distance": instance.units.get("distance"),
            **dict.fromkeys(("Total cost", "Opening", "Service", "Opening cost", "Service cost"), _cost_unit(instance)),
        },
    )


def _cost_unit(instance: Instance) -> str | None:
    """Where nothing has a price, the cost is demand times distance."""
    units = instance.units
    if "money" in units or instance.opening_costs.any() or instance.unit_cost != 1 or instance.costs is not None:
        return units.get("money")
    if "load" in units and "distance" in units:
        return f"{units['load']}·{units['distance']}"
    return units.get("distance") if (instance.demands == 1).all() else None


def _features(instance: Instance, solution: dict[str, Any]) -> list[dict[str, Any]]:
    assert instance.facility_places is not None and instance.customer_places is not None
    sites, homes = instance.facility_places.map_points(), instance.customer_places.map_points()
    found = [
        feature("Point", sites[index], role="facility", index=index, name=instance.facility_name(index))
        for index in solution["open"]
    ]
    for index, facility in enumerate(solution["assignment"]):
        about = {"index": index, "name": instance.customer_name(index), "facility": facility}
        found.append(feature("Point", homes[index], role="customer", demand=float(instance.demands[index]), **about))
        found.append(feature("LineString", [homes[index], sites[facility]], role="assignment", **about))
    return found
