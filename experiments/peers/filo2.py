"""Capacitated routing in FILO2 (Accorsi and Vigo, 2024), a program that the user builds.

Its budget is a number of iterations, over which it cools, and it reports only at its end. So it runs afresh with more and
more of them, until a run takes the whole time limit.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from agileopt.experiments.peers.fleet import require_covered
from agileopt.experiments.peers.models import Document, PeerRun, places_of, program_path

FIRST_ITERATIONS, GROWTH, LEAST_GROWTH = 50, 1.5, 1.1
ROUTEMIN_SHARE, MOST_ROUTEMIN = 0.1, 1000  # its default would take most of a short run
SCALED_WIDTH = 1e5  # it rounds distances to whole numbers, so an instance that does not is enlarged


def solve(document: Document, run: PeerRun) -> None:
    require_covered("FILO2", document)
    with tempfile.TemporaryDirectory() as folder:
        path, iterations = Path(folder, "instance.vrp"), FIRST_ITERATIONS
        path.write_text(_as_vrplib(document))
        while True:
            options = {"outpath": f"{folder}/", "seed": run.seed, "coreopt-iterations": iterations}
            options["routemin-iterations"] = min(MOST_ROUTEMIN, int(ROUTEMIN_SHARE * iterations))
            words = [word for name, value in options.items() for word in (f"--{name}", str(value))]
            run.start()
            began = time.perf_counter()
            subprocess.run([str(program_path("filo2")), path, *words], check=True, stdout=subprocess.DEVNULL)
            growth = min(GROWTH, run.seconds / (time.perf_counter() - began))
            lines = next(Path(folder).glob("*.sol")).read_text().splitlines()
            run.report({"routes": [list(map(int, line.split(":")[1].split())) for line in lines if ":" in line]})
            if growth < LEAST_GROWTH:
                return
            iterations = int(iterations * growth)


def _as_vrplib(document: Document) -> str:
    """Its reader takes these lines in this order, and no others."""
    points, demands = places_of(document["nodes"]).points, [int(node.get("demand", 0)) for node in document["nodes"]]
    if document["rounding"] != "nearest":
        points = points * SCALED_WIDTH / (np.ptp(points, axis=0).max() or 1)
    capacity = document["fleet"][0]["capacity"]
    header = {"NAME": "instance", "COMMENT": "none", "TYPE": "CVRP", "DIMENSION": len(points)}
    header |= {"EDGE_WEIGHT_TYPE": "EUC_2D", "CAPACITY": sum(demands) if capacity is None else int(capacity)}
    lines = [f"{key} : {value}" for key, value in header.items()]
    lines += ["NODE_COORD_SECTION", *(f"{node} {x!r} {y!r}" for node, (x, y) in enumerate(points.tolist(), 1))]
    lines += ["DEMAND_SECTION", *(f"{node} {demand}" for node, demand in enumerate(demands, 1))]
    return "\n".join(lines) + "\n"
