"""Omnichannel routing as the engine and the command line see it."""

from collections.abc import Sequence
from pathlib import Path

from agileopt.files.documents import solution_form
from agileopt.files.references import relocated
from agileopt.problem import Answer, Engine, Option, Problem, Sample, Search, Solution
from agileopt.problems.ocvrp import check, formats, generate, report
from agileopt.problems.ocvrp.formats.route_files import read_sol
from agileopt.problems.ocvrp.front import Routes, solve_uncertain
from agileopt.problems.ocvrp.kernels.plan import Risks
from agileopt.problems.ocvrp.model import Instance
from agileopt.problems.ocvrp.obstacles import obstacles
from agileopt.problems.ocvrp.prepare import neighbours, prepare
from agileopt.problems.ocvrp.schedule import full_solution
from agileopt.problems.ocvrp.search import CERTAIN, annealing_search, decode, savings_search


class OmnichannelRouting(Problem):
    name = "ocvrp"
    read_options = (
        Option("capacity", float, "LOAD", "the bulk that a van carries"),
        Option("max_duration", float, "TIME", "the longest that a route may take"),
        Option("service_time", float, "TIME", "the time at each stop"),
        Option("vehicles", int, "K", "the number of vans (default: any)"),
        Option(
            "speed", float, "SPEED", "km/h with lat, lon, where times are minutes (default 60); else distance per time"
        ),
        Option("sigma", float, "S", "add a lognormal delay with μ = 0 and this σ to every leg"),
        Option("reliability", float, "R", "the least probability that every route ends in time"),
        Option("stock", Path, "FILE", "the table of stock; INPUT then holds the stores"),
        Option("orders", Path, "FILE", "the table of order lines"),
        Option("matrix", Path, "FILE", "a table of travel times, from each row's place to each column's"),
        Option("depot", str, "DEPOT", "its name among the stores, or LAT,LON or X,Y"),
    )
    generate_options = (
        Option("stores", int, "N", "default 10"),
        Option("customers", int, "N", "default 50"),
        Option("products", int, "N", "default 3"),
        Option("stock", str, "LEVEL", "tight, relaxed (default) or abundant"),
        Option("lines", int, "N", "the most units in an order (default 1)"),
    )

    read = staticmethod(formats.read_instance)
    read_solution = staticmethod(read_sol)
    check = staticmethod(check.check)
    generate = staticmethod(generate.generate)
    report = staticmethod(report.report)

    def solve(self, instance: Instance, engine: Engine, method: str, start: Solution | None) -> Answer:
        earlier = _still_there(instance, start) if start else None
        prepared = prepare(instance)
        reasons = tuple(obstacles(instance, prepared))
        near = neighbours(prepared) if method == "best" else None

        def search_for(risks: Risks, routes: Routes | None) -> Search:
            return (
                annealing_search(prepared, risks, near, routes)
                if near
                else savings_search(prepared, risks, method == "greedy")
            )

        if instance.sigma is not None:
            return Answer(solve_uncertain(instance, prepared, engine, search_for, earlier), obstacles=reasons)
        found = engine.run(search_for(CERTAIN, earlier))
        return Answer(full_solution(instance, decode(prepared, found.best)), obstacles=reasons)

    def output_forms(self, instance: Instance) -> set[str]:
        return {".json", ".csv", ".xlsx", ".html", ".sol", ".png", ".svg"} | (
            {".geojson"} if instance.places else set()
        )

    def samples(self) -> Sequence[Sample]:
        tight = self.generate(1, stores=6, customers=32, stock="tight")
        many = self.generate(2, stores=4, customers=12, products=40, lines=3)
        one_way = [[(7 * start + 13 * end) % 41 or None for end in range(17)] for start in range(17)]
        uncertain = {**self.generate(3, stores=2, customers=4), "max_duration": 300, "sigma": 2, "reliability": 0.7}
        return [
            Sample(tight),
            Sample({**many, "durations": one_way, "vehicles": 2, "max_duration": 110}),
            Sample(uncertain),
        ]


def _still_there(instance: Instance, start: Solution) -> Routes:
    """Return an earlier solution's routes without the stops that are gone or repeated."""
    form = solution_form(start, check.SolutionForm)
    names = instance.names and list(map(instance.name, range(instance.node_count)))
    stops = [node for route in form.routes for node in route]
    found = iter(
        relocated(stops, [name for route in form.route_names or () for name in route], names, instance.node_count)
    )
    unseen, routes = set(range(1, instance.node_count)), []
    for route in form.routes:
        routes.append(
            [node for node in dict.fromkeys(next(found) for _ in route) if node is not None and node in unseen]
        )
        unseen.difference_update(routes[-1])
    return routes


PROBLEM = OmnichannelRouting()
