"""Machine arithmetic that Python's unbounded integers lack. Compilers replace each with an instruction or a few."""

import math

import numpy as np

_SIGN = 1 << 63
_WORD = (1 << 64) - 1


def wrapping_add(left: int, right: int) -> int:
    return ((left + right + _SIGN) & _WORD) - _SIGN


def wrapping_multiply(left: int, right: int) -> int:
    return ((left * right + _SIGN) & _WORD) - _SIGN


def narrow(value: int) -> int:
    """Return the low 32 bits, signed. On a value known to fit, it lets the compiler use 32-bit arithmetic."""
    return ((value + (1 << 31)) & 0xFFFFFFFF) - (1 << 31)


def square_root(value: int) -> float:
    """Return the correctly rounded root, which is the same on every IEEE 754 machine."""
    return math.sqrt(float(value))


def hypotenuse(across: int, along: int) -> int:
    """Return a length to about 23 bits, rounded down, for sides within ±2^30.

    It is in single precision, which is far cheaper than `square_root` on every device. Each operation is rounded by
    itself, so the result is the same everywhere.
    """
    x, y = np.float32(across), np.float32(along)
    return int(np.sqrt(x * x + y * y))


def lowest_bit(mask: int) -> int:
    """Return the position of the lowest set bit of a non-zero 32-bit mask."""
    return (mask & -mask).bit_length() - 1


def bit_count(mask: int) -> int:
    """Return the number of set bits of a 32-bit mask."""
    return mask.bit_count()
