"""Takes online orders while the vans are out. Run it: python examples/late_orders.py"""

import agileopt
from agileopt import Result

LATE_ORDERS, MINUTES_APART = 8, 12


def reached_by(plan: Result, minute: float) -> list[list[int]]:
    """Stand in for the drivers' reports: the stops that each van has served, and the one that it is heading for."""
    routes = zip(plan.solution["routes"], plan.solution["arrivals"], strict=True)
    return [route[: 1 + sum(time <= minute for time in arrivals)] for route, arrivals in routes]


day = agileopt.generate("ocvrp", seed=1, stores=10, customers=40 + LATE_ORDERS, stock="abundant")
known, late = day["customers"][:-LATE_ORDERS], day["customers"][-LATE_ORDERS:]

with agileopt.Session(agileopt.read("ocvrp", {**day, "customers": known}), change_price=5) as live:
    plan = live.solve(time_limit=0.2)
    print(f"{len(plan.solution['routes'])} vans leave, for {plan.objective:.0f} minutes of driving.")
    for number, order in enumerate(late, 1):
        minute = number * MINUTES_APART
        live.update(served=reached_by(plan, minute), add_orders=[order])
        plan = live.solve(time_limit=0.02)
        if plan.feasible:
            known.append(order)
            print(f"Minute {minute}: order {number} is taken; {plan.objective:.0f} minutes in all.")
        else:
            print(f"Minute {minute}: order {number} is turned down, as no room was found.")
            live.update(cancel_orders=[1 + len(day["stores"]) + len(known)])
            plan = live.solve(time_limit=0.02)
