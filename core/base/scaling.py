"""From a user's real numbers to the integers that kernels decide by."""

import math

GREATEST_EXPONENT = 600  # keeps a scale, and its product with any of the user's numbers, finite


def power_of_two_scale(greatest: float, bits: int, greatest_exponent: int = GREATEST_EXPONENT) -> float:
    """Return the greatest power of two that scales `greatest` to below `2 ** bits`. Such scaling rounds nothing."""
    return math.ldexp(1.0, min(greatest_exponent, bits - math.frexp(greatest)[1]))
