"""Constants that each compiled copy of the kernels replaces, so that it holds only the code that its instances need.

Each is True here. Code under one must do nothing for an instance that does not need it, since a copy with more switches
on has to give the same result. Only `is_general` and `is_extended` choose between ways of searching.
"""


def is_general() -> bool:
    """False for one vehicle type and one capacity, with no other rule."""
    return True


def is_extended() -> bool:
    """False unless the instance has a rule beyond those of `kernel_sets.COMMON`."""
    return True


def has_pairs() -> bool:
    return True


def has_reloads() -> bool:
    return True


def has_ties() -> bool:
    """See `problem_data.Ties`."""
    return True


def has_profiles() -> bool:
    return True


def has_breaks() -> bool:
    return True


def has_break_loads() -> bool:
    return True


def has_traffic() -> bool:
    return True


def has_pairs_or_reloads() -> bool:
    return has_pairs() or has_reloads()
