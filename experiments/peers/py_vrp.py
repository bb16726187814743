"""Capacitated routing in PyVRP, with its default parameters."""

from typing import Any

import numpy as np
import pyvrp
from pyvrp.stop import MaxRuntime

from agileopt.experiments.peers.models import Document, Race, capacitated


def solve(document: Document, race: Race) -> None:
    points, distances, demands, capacity, vehicles = capacitated("PyVRP", document)
    data = pyvrp.ProblemData(
        [pyvrp.Location(x, y) for x, y in points.tolist()],
        [pyvrp.Client(node, [demand]) for node, demand in enumerate(demands) if node],
        [pyvrp.Depot(0)],
        [pyvrp.VehicleType(vehicles or len(demands) - 1, [capacity])],
        [distances.astype(np.int64)],
        [np.zeros(distances.shape, np.int64)],
    )

    def report(best: Any) -> None:
        race.report({"routes": [[visit.idx + 1 for visit in route if visit.is_client()] for route in best.routes()]})

    callbacks = pyvrp.IteratedLocalSearchCallbacks()
    callbacks.on_best = report
    params = pyvrp.SolveParams(pyvrp.IteratedLocalSearchParams(callbacks=callbacks))
    race.start()
    report(pyvrp.solve(data, MaxRuntime(race.seconds), race.seed, collect_stats=False, params=params).best)
