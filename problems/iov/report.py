"""A plan's energy and service levels by period, its picture, and the map with a slider."""

from functools import partial
from typing import Any

import numpy as np

from agileopt.base.wording import counted
from agileopt.files.text.clock import clock_text
from agileopt.problems.iov.check import energy, link_rates
from agileopt.problems.iov.model import Instance
from agileopt.problems.iov.radio import TARGET_DELAY, TARGET_THROUGHPUT, links_in_use
from agileopt.report.model import Report, Sheet, View, feature
from agileopt.report.picture import label
from agileopt.report.summary import with_units

MOST_LABELS = 50
LEVELS = ("Throughput (Mb/s)", "Median delay (s)", "On target (%)")


def report(instance: Instance, solution: dict[str, Any]) -> Report:
    network, periods = instance.network, solution["periods"]
    on = np.zeros((instance.periods, network.facility_count), bool)
    overview: list[dict[str, Any]] = []
    switches: list[list[Any]] = []
    for period, (plan, demands) in enumerate(zip(periods, instance.demands, strict=True)):
        on[period, plan["open"]] = True
        was_on, present = on[period - 1] if period else instance.on_before, np.flatnonzero(demands)
        units, number = np.array(plan["assignment"])[present].astype(np.intp), instance.first_period + period
        row: dict[str, Any] = {"Period": number + 1}
        if instance.period_seconds:
            row["From"] = clock_text((instance.start_seconds + number * instance.period_seconds) / 60)
        row |= {
            "Demand": float(demands.sum()),
            "Units on": len(plan["open"]),
            "Switched on": int((on[period] & ~was_on).sum()),
            "Energy": energy(instance, was_on, on[period]),
            "Service cost": float(demands[present] @ link_rates(instance, present, units)),
        }
        if links := links_in_use(instance, present, units):
            row |= zip(LEVELS, _levels(*links, demands[present]), strict=True)
        served = np.bincount(units, demands[present], network.facility_count).tolist()
        listed = [
            [number + 1, network.facility_name(unit), unit, "stays on" if was_on[unit] else "switch on", served[unit]]
            for unit in plan["open"]
        ]
        if instance.capacities is not None:
            uses = [_use(served[unit], float(instance.capacities[period, unit])) for unit in plan["open"]]
            listed = [[*cells, *use] for cells, use in zip(listed, uses, strict=True)]
            row["Fullest unit (%)"] = max((share for _, share in uses if share is not None), default=None)
        overview.append(row)
        switches += listed
    # The service cost is a weighted score, so neither it nor the total has a unit.
    figure_units = {"Energy": instance.units.get("energy")}
    summary = Sheet("Periods", list(overview[0]), [list(row.values()) for row in overview])
    columns = ["Period", "Unit", "Index", "Action", "Demand served"]
    columns += [] if instance.capacities is None else ["Capacity", "Used (%)"]
    return Report(
        [summary, Sheet("Units on", columns, switches)],
        csv_sheet=1,
        title=f"Roadside units: {counted(network.facility_count, 'unit')} over {counted(instance.periods, 'period')}",
        objective_name="Total cost",
        facts=[(name, sum(row[name] for row in overview)) for name in ("Energy", "Service cost")],
        draw=partial(_draw, instance, on, overview),
        features=partial(_features, instance, on),
        view=View(__package__, "slider", partial(_slider_data, instance, periods, with_units(summary, figure_units))),
        units=figure_units,
        geographic=bool(network.facility_places and network.facility_places.geographic),
    )


def _use(load: float, capacity: float) -> tuple[float | None, float | None]:
    """Return a unit's capacity and the percentage of it that is used, where there are such numbers."""
    return capacity if capacity < np.inf else None, 100 * load / capacity if 0 < capacity < np.inf else None


def _levels(throughput: Any, delay: Any, demands: Any) -> list[float | None]:
    if not len(demands):
        return [None] * len(LEVELS)
    on_target = (throughput >= TARGET_THROUGHPUT) & (delay <= TARGET_DELAY)
    median = np.quantile(delay, 0.5, weights=demands, method="inverted_cdf")
    return [
        float(np.average(throughput, weights=demands)),
        float(median),
        100 * float(np.average(on_target, weights=demands)),
    ]


def _draw(instance: Instance, on: Any, overview: list[dict[str, Any]], figure: Any) -> None:
    costs, schedule = figure.subplots(2, sharex=True, height_ratios=[1, 2])
    numbers, energies, services = ([row[name] for row in overview] for name in ("Period", "Energy", "Service cost"))
    costs.bar(numbers, energies, label="Energy")
    costs.bar(numbers, np.nan_to_num(services, posinf=0), bottom=energies, label="Service cost")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    used = np.flatnonzero(on.any(axis=0)).tolist()
    extent = numbers[0] - 0.5, numbers[-1] + 0.5, len(used) - 0.5, -0.5
    if used:
        schedule.imshow(
            on[:, used].T, cmap="Blues", vmin=0, vmax=1.3, aspect="auto", interpolation="nearest", extent=extent
        )
    schedule.set(xlabel="Period", ylabel="Units that are ever on")
    schedule.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    if len(used) <= MOST_LABELS:
        schedule.set_yticks(
            range(len(used)), [label(instance.network.facility_name(unit)) for unit in used], fontsize=7
        )


def _features(instance: Instance, on: Any) -> list[dict[str, Any]]:
    network = instance.network
    assert network.facility_places is not None
    return [
        feature("Point", point, role="unit", index=unit, name=network.facility_name(unit), on=on[:, unit].tolist())
        for unit, point in enumerate(network.facility_places.map_points())
    ]


def _slider_data(instance: Instance, periods: list[dict[str, Any]], summary: Sheet) -> dict[str, Any]:
    network, cells, geographic = instance.network, None, False
    if network.facility_places and network.customer_places:
        units, cells = network.facility_places.map_points(), network.customer_places.map_points()
        geographic = network.facility_places.geographic
    else:  # without coordinates, the units stand in rows
        side = int(network.facility_count**0.5) + 1
        units = [[unit % side, -(unit // side)] for unit in range(network.facility_count)]
    return {
        "map": {"geographic": geographic},
        "units": units,
        "cells": cells,
        "names": [network.facility_name(unit) for unit in range(network.facility_count)],
        "columns": summary.columns,
        "periods": [
            {
                "figures": [str(cell) if cell == np.inf else cell for cell in row],
                "on": plan["open"],
                "links": [[cell, plan["assignment"][cell]] for cell in np.flatnonzero(demands).tolist()]
                if cells
                else [],
            }
            for row, plan, demands in zip(summary.rows, periods, instance.demands, strict=True)
        ],
    }
