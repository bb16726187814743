"""An instance in the kernels' integers."""

import numpy as np

from agileopt.base.scaling import power_of_two_scale
from agileopt.problems.flowshop.kernels.shop import Shop
from agileopt.problems.flowshop.model import TOLERANCE, Instance
from agileopt.problems.routing.matrices import longest_leg

HORIZON_BITS, VOLUME_BITS = 37, 50  # of the longest plan, and of the capacity
NO_ROAD = 1 << HORIZON_BITS  # longer than any plan on real roads


def time_scale(instance: Instance) -> float:
    horizon = float(instance.times.sum()) + 2 * len(instance.times) * longest_leg(instance.travel)
    return power_of_two_scale(horizon, HORIZON_BITS)


def scaled_shop(instance: Instance, scale: float) -> Shop:
    """Volumes are rounded up, and the capacity widened by half the checker's tolerance."""
    jobs, capacity = len(instance.times), min(instance.capacity, 2 * float(instance.volumes.sum()))
    per_volume = power_of_two_scale(capacity, VOLUME_BITS)
    return Shop(
        jobs=jobs,
        machines=np.minimum(instance.machines, jobs).astype(np.int32),
        times=np.ascontiguousarray(np.rint(instance.times.T * scale), np.int64),
        volume=np.ceil(instance.volumes * per_volume).astype(np.int64),
        customer=instance.customers.astype(np.int32),
        capacity=int(capacity * per_volume * (1 + TOLERANCE / 2)),
        nodes=len(instance.travel),
        travel=np.rint(np.minimum(instance.travel * scale, NO_ROAD)).astype(np.int64),
    )


def bottleneck_stage(shop: Shop) -> int:
    """Return the stage with the most work for each machine."""
    return int((shop.times.sum(axis=1) / shop.machines).argmax())
