"""Warnings about places that the roads do not reach."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

FAR_KM, OFF_MAP_KM = 0.5, 5.0  # from the nearest road
MOST_NAMED = 20
ISLAND = "is on an island, or in a closed area"
FAR, OFF_MAP, CUT_OFF = "is far from any road", "is off the map", "is cut off"


def road_warnings(
    name: Callable[[int], str], gaps: NDArray[np.float64], is_cut_off: Any, is_on_island: Any
) -> tuple[str, ...]:
    """`gaps` are the km from each place to the nearest road. The others are masks. The worst come first."""
    rows = np.flatnonzero(is_cut_off | is_on_island | (gaps > FAR_KM))
    rows = rows[np.lexsort((-gaps[rows], ~is_cut_off[rows]))]
    found = [
        f'"{name(row)}" {_fault(gaps[row], is_cut_off[row], is_on_island[row])}.' for row in rows[:MOST_NAMED].tolist()
    ]
    if len(rows) > MOST_NAMED:
        found.append(f"The roads miss {len(rows) - MOST_NAMED:,} more of the places; check that the map covers them.")
    return tuple(found)


def _fault(gap: float, is_cut_off: bool, is_on_island: bool) -> str:
    if is_cut_off:
        return f"{CUT_OFF}: the roads have no way between it and the other places, or none back"
    if is_on_island:
        return (
            f"{ISLAND}: its roads do not join the others, so it counts as being at a road {gap:,.2f} km away that does"
        )
    advice = "; check its coordinates, and that the map covers it" if gap > OFF_MAP_KM else ""
    return f"{OFF_MAP if advice else FAR}: the {gap:,.1f} km to the nearest road count as a straight line{advice}"


def without_road_warnings(warnings: Sequence[str], names: Iterable[str]) -> tuple[str, ...]:
    """Return the warnings less those about places that have moved or gone."""
    stale = tuple(f'"{name}" {fault}:' for name in names for fault in (FAR, OFF_MAP, CUT_OFF, ISLAND))
    return tuple(warning for warning in warnings if not warning.startswith(stale))
