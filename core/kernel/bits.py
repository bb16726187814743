"""Machine arithmetic that Python's unbounded integers lack. Compilers replace each with one instruction."""

import math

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


def lowest_bit(mask: int) -> int:
    """Return the position of the lowest set bit of a non-zero 32-bit mask."""
    return (mask & -mask).bit_length() - 1


def bit_count(mask: int) -> int:
    """Return the number of set bits of a 32-bit mask."""
    return mask.bit_count()
