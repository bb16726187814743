"""Random instances: the thesis's grid, on which demand drifts towards the centre."""

import math
from typing import Any

import numpy as np

from agileopt.engine.budget import require_whole
from agileopt.files.sources.documents import Amount, convert
from agileopt.problems.iov.model import require_size

FIRST_DEMAND, CELL_METRES = 5, 100
SHIFT_CHANCE, SHIFTED_PERCENT, INWARD_CHANCE = 0.5, 40, 0.75
MOVES = ((0, 1), (1, 0), (0, -1), (-1, 0))


def generate(
    seed: int, side: int = 10, periods: int = 20, opening_cost: float = 3000, keep_factor: float = 0.5
) -> dict[str, Any]:
    require_whole("side", side, 1)
    require_whole("periods", periods, 1)
    require_size("the instance to generate", side**2, side**2, periods)
    random, demands = np.random.RandomState(seed), [np.full((side, side), FIRST_DEMAND)]
    while len(demands) < periods:
        demands.append(_shifted(demands[-1], random))
    cells = [{"x": CELL_METRES * column, "y": CELL_METRES * row} for row, column in np.ndindex(side, side)]
    cost = convert(opening_cost, Amount, "the opening cost")
    return {
        "unit_cost": 1,
        "keep_factor": keep_factor,
        "facilities": [{**cell, "cost": cost} for cell in cells],
        "customers": cells,
        "demands": [period.ravel().tolist() for period in demands],
    }


def _shifted(before: Any, random: np.random.RandomState) -> Any:
    side, after = len(before), before.copy()
    centre = side // 2, side // 2
    for cell in np.ndindex(side, side):
        if random.random_sample() < SHIFT_CHANCE:
            targets = [((cell[0] + down) % side, (cell[1] + right) % side) for down, right in MOVES]
            inward = random.random_sample() < INWARD_CHANCE
            fitting = [one for one in targets if (math.dist(one, centre) < math.dist(cell, centre)) == inward]
            moved = -(-before[cell] * SHIFTED_PERCENT // 100)
            after[cell] -= moved
            after[(fitting or targets)[random.randint(len(fitting or targets))]] += moved
    return after
