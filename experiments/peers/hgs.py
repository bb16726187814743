"""Capacitated routing in Vidal's HGS. It reports nothing on the way, so it runs afresh to each of a few time limits."""

import hygese

from agileopt.experiments.peers.models import Document, Race, capacitated

LIMITS = (0.01, 0.03, 0.1, 0.3, 1)  # as shares of the whole


def solve(document: Document, race: Race) -> None:
    points, distances, demands, capacity, vehicles = capacitated("HGS", document)
    data = {"distance_matrix": distances, "demands": demands, "vehicle_capacity": capacity}
    data |= {"x_coordinates": points[:, 0].copy(), "y_coordinates": points[:, 1].copy()} if points.any() else {}
    data |= {"num_vehicles": vehicles} if vehicles else {}
    for share in LIMITS:
        solver = hygese.Solver(
            hygese.AlgorithmParameters(timeLimit=share * race.seconds, seed=race.seed), verbose=False
        )
        race.start()
        routes = solver.solve_cvrp(data).routes
        race.report({"routes": [list(map(int, route)) for route in routes]})
