"""Random instances by the thesis's recipe. It takes its customers from routing benchmarks; ours are as widely spread."""

from typing import Any

import numpy as np

from agileopt.engine.budget import require_whole
from agileopt.problems.flowshop.model import require_size

SIDE, MOST_SMALL_JOBS = 100, 10


def generate(
    seed: int, jobs: int = 60, stages: int = 5, customers: int | None = None, capacity: int | None = None
) -> dict[str, Any]:
    for name, size in ("jobs", jobs), ("stages", stages), ("customers", customers):
        require_whole(name, size, 1)
    is_small = jobs <= MOST_SMALL_JOBS
    (least, most), customers = (5, 10) if is_small else (10, 30), customers or (3 if is_small else 20)
    require_whole("capacity", capacity, most)
    require_size("the instance to generate", jobs, stages, customers + 1)
    random = np.random.RandomState(seed)
    columns = (
        random.randint(1, 100, (jobs, stages)).tolist(),
        random.randint(least, most + 1, jobs).tolist(),
        (1 + random.permutation(np.append(np.arange(customers), random.randint(customers, size=jobs))[:jobs])).tolist(),
    )
    points = random.randint(0, SIDE + 1, (customers + 1, 2))
    return {
        "machines": random.randint(1, 6, stages).tolist(),
        "capacity": capacity or (20 if is_small else 100),
        "travel": np.linalg.norm(points[:, None] - points, axis=2).round(2).tolist(),
        "jobs": [dict(zip(("times", "volume", "customer"), row, strict=True)) for row in zip(*columns, strict=True)],
    }
