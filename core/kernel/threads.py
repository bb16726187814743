"""Memory that CPU threads share within one launch. Only the engine's own CPU kernels use these.

The block primitives, the atomics among them, order nothing between threads.
"""

from agileopt.kernel.block import Vector


def load_acquire(vector: Vector, index: int) -> int:
    """Read a 64-bit element, and with it all that its writer wrote before."""
    return vector[index]


def store_release(vector: Vector, index: int, value: int) -> None:
    """Write a 64-bit element after all that this thread has read and written so far."""
    vector[index] = value


def compare_and_swap(vector: Vector, index: int, expected: int, value: int) -> int:
    """Write a 64-bit element if it still holds what is expected, as `store_release` does. Return what it held."""
    held = vector[index]
    if held == expected:
        vector[index] = value
    return held
