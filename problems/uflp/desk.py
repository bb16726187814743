"""Facility location on the page: sites, customers, and the plans of a range of counts."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from agileopt.base.instance import Solution
from agileopt.base.wording import counted
from agileopt.model.desk import Action, Board, Choice, Command, Desk, Field, MakeUnique, Row, new_place, place_fields
from agileopt.problems.uflp import counts
from agileopt.problems.uflp.check import as_array, by_facility
from agileopt.problems.uflp.first import solution_with
from agileopt.problems.uflp.model import UNSERVED, Instance
from agileopt.report.summary import heading, shown, with_unit

SITE, CUSTOMER = "site:", "customer:"  # begin the ids. The rest is the name, which no other row has
PRICE_SHARE = 0.01  # of the mean cost of an open site: what opening or closing one has to save


class SitesDesk(Desk):
    def named(self, instance: Instance, make_unique: MakeUnique) -> Instance:
        return replace(
            instance,
            facility_names=make_unique(list(map(instance.facility_name, range(instance.facility_count)))),
            customer_names=make_unique(list(map(instance.customer_name, range(instance.customer_count)))),
        )

    def row_names(self, instance: Instance) -> Sequence[str]:
        return *(instance.facility_names or ()), *(instance.customer_names or ())

    def board(self, instance: Instance, solution: Solution) -> Board:
        assignment, unit = as_array(solution["assignment"]), instance.units.get("load")
        customers = [
            _customer(instance.customer_name(index), None if site == UNSERVED else instance.facility_name(site), demand)
            for index, (site, amount) in enumerate(zip(assignment.tolist(), instance.demands.tolist(), strict=True))
            for demand in [with_unit(amount, unit)]
        ]
        served, loads = by_facility(instance, assignment, None), by_facility(instance, assignment, instance.loads)
        opened, others = [], []
        for index in solution["open"]:
            name, load = instance.facility_name(index), with_unit(float(loads[index]), unit)
            limit = np.inf if instance.capacities is None else float(instance.capacities[index])
            detail = f"{counted(int(served[index]), 'customer')} · {load}"
            detail += f" of {shown(limit)}" if limit < np.inf else ""
            flags: Any = (("error", "overloaded"),) if loads[index] > limit * (1 + 1e-9) else ()
            opened.append(Row(SITE + name, name, "open", "", detail, flags, ("close",)))
        for index in np.setdiff1d(np.arange(instance.facility_count), solution["open"]).tolist():
            name, is_barred = instance.facility_name(index), instance.fixed_closed[index]
            flags = (("plain", "may not open"),) if is_barred else ()
            others.append(Row(SITE + name, name, "closed", flags=flags, actions=("allow" if is_barred else "close",)))
        others.sort(key=lambda row: not row.flags)
        customers.sort(key=lambda row: not row.is_unserved)
        actions = {
            "close": Action("Close site", ""),
            "allow": Action("Allow again", ""),
            "remove": Action("Remove", ""),
        }
        if instance.customer_places is not None and (instance.costs is None or instance.roads):
            fields = (
                *place_fields(instance.customer_places),
                Field("demand", heading("Demand", unit), "number", True, "1"),
            )
            actions["add"] = Action("Add a customer", "Add", fields)
        lists = {"Open sites": opened, "Customers": customers, "Other sites": others}
        return Board(
            rows=[*opened, *customers, *others],
            actions=actions,
            tools=["add"] if "add" in actions else [],
            lists=[(title, [row.id for row in rows]) for title, rows in lists.items() if rows],
            choices=[_choice(row, len(opened)) for row in solution.get("counts", ())],
        )

    def row_of_feature(self, instance: Instance) -> Callable[[Mapping[str, Any]], str | None]:
        prefixes = {"facility": SITE, "customer": CUSTOMER}
        return lambda about: prefixes[about["role"]] + about["name"] if about["role"] in prefixes else None

    def command(self, instance: Instance, solution: Solution, action: str, row: str, values: dict[str, Any]) -> Command:
        if action == "add":
            customer = new_place(values, instance.customer_names) | {"demand": values["demand"]}
            return Command(f"Add {customer['name']}", [{"add_customers": [customer]}])
        name = row.partition(":")[2]
        if action == "remove":
            return Command(f"Remove {name}", [{"remove_customers": [(instance.customer_names or ()).index(name)]}])
        site = (instance.facility_names or ()).index(name)
        if action == "close":
            return Command(f"Close {name}", [{"out_of_service": [site]}])
        return Command(f"Allow {name} again", [{"in_service": [site]}])

    def change_price(self, instance: Instance, solution: Solution, objective: float | None) -> float:
        if instance.objective != "cost" or objective is None:
            return 0.0
        return PRICE_SHARE * objective / max(1, len(solution["open"]))

    def chosen(self, instance: Instance, solution: Solution, count: int) -> Solution | None:
        row = next((row for row in solution.get("counts", ()) if row["facilities"] == count), None)
        if row is None or row["objective"] is None:
            return None
        return {**solution_with(instance, *counts.plan_of(instance, row)), "counts": solution["counts"]}


def _customer(name: str, site: str | None, demand: str) -> Row:
    flags: Any = () if site else (("error", "not served"),)
    return Row(CUSTOMER + name, name, site or "not served", "", f"Demand {demand}", flags, ("remove",), site is None)


def _choice(row: dict[str, Any], count: int) -> Choice:
    text = counts.without_plan(row) if row["objective"] is None else shown(row["objective"])
    return Choice(row["facilities"], row["objective"], text, row["facilities"] == count)
