"""The matrices of the JSON form, its further profiles, and its traffic."""

from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agileopt.errors import InputError
from agileopt.files.sources import documents
from agileopt.problems.vrp.formats.forms import FleetRow, Form, ProfileForm, TrafficForm, minutes
from agileopt.problems.vrp.model.instance import Instance, Profile, require_size
from agileopt.problems.vrp.model.traffic import Traffic

MATRICES = ("distances", "durations")


def main_profile(form: Form) -> str:
    """Return the profile that stands in for the instance's own travel, where no vehicle needs any other."""
    is_named = all(row.profile or form.profile for row in form.fleet or [FleetRow()])
    has_own = form.distances is not None or form.durations is not None
    return next(iter(form.profiles), "") if is_named and not has_own else ""


def place_rows(origin: str, form: Form) -> tuple[NDArray[np.intp] | None, int]:
    """Return each node's row in the matrices, if any states one as its `place`, and the number of rows."""
    given = [
        matrix
        for own in (form, *form.profiles.values())
        for key in MATRICES
        if (matrix := getattr(own, key)) is not None
    ]
    if not given or not any(isinstance(node.place, int) for node in form.nodes):
        return None, len(form.nodes)
    count = len(given[0]) if isinstance(given[0], Sized) and getattr(given[0], "ndim", None) != 0 else len(form.nodes)
    require_size(origin, max(1, count), matrix=True)
    for index, node in enumerate(form.nodes):
        node.place = index if node.place is None else node.place
        if not (isinstance(node.place, int) and 0 <= node.place < count):
            raise InputError(f"{origin}, nodes[{index}].place: must be a row of the matrices, from 0 to {count - 1}")
    return np.array([node.place for node in form.nodes], np.intp), count


def matrices_of(
    origin: str, form: Form | ProfileForm, count: int, path: str = "", distances: Any = None
) -> Profile | None:
    """Times alone stand in for distances, unless some are passed. A gap in either matrix is one in both."""
    given = {
        key: documents.matrix(getattr(form, key), (count, count), origin, path + key, gaps=True)
        for key in MATRICES
        if getattr(form, key) is not None
    }
    if not given:
        return None
    if "distances" not in given and distances is not None:
        given = {"distances": distances.copy(), **given}
    first, *others = matrices = list(given.values())
    for matrix in matrices:
        matrix[np.isinf(first) | np.isinf(matrices[-1])] = np.inf
        np.fill_diagonal(matrix, 0)
    return Profile(first, others[0] if others else None, "distances" not in given)


def with_profiles(origin: str, instance: Instance, forms: Mapping[str, ProfileForm], count: int) -> Instance:
    """A profile of times alone has the distances of the top level, if that gives any."""
    if not forms.keys() - {instance.profile}:
        return instance
    if instance.distances is None:
        if instance.matrix_rows is not None:
            raise InputError(
                f'{origin}: nodes have a "place", so every vehicle needs matrices; one has only coordinates'
            )
        instance = replace(instance, distances=instance.legs(np.arange(count)[:, None], np.arange(count))[0])
    shared, profiles = None if instance.profile or instance.distances_are_times else instance.distances, {}
    for name in (name for name in forms if name != instance.profile):
        if (found := matrices_of(origin, forms[name], count, f"profiles.{name}.", shared)) is None:
            raise InputError(f'{origin}, profiles.{name}: needs "distances" or "durations"')
        profiles[name] = found
    return replace(instance, profiles=profiles)


def travel_keys(instance: Instance, count: int) -> dict[str, Any]:
    """Return the keys that these functions read, for the first so many nodes."""
    kept = slice(count if instance.matrix_rows is None else None)

    def form(own: Instance | Profile) -> dict[str, Any]:
        matrices = (None, own.distances) if own.distances_are_times else (own.distances, own.durations)
        return {
            key: documents.finite(one if one is None else one[kept, kept])
            for key, one in zip(MATRICES, matrices, strict=True)
        }

    profiles = {name: form(own) for name, own in instance.profiles.items()}
    keys = {"profiles": {instance.profile: form(instance), **profiles}} if instance.profile else form(instance)
    keys |= {"profiles": profiles} if profiles and not instance.profile else {}
    traffic = instance.traffic
    return keys | (
        {"traffic": list(map(list, zip(traffic.changes, traffic.factors[1:], strict=True)))} if traffic else {}
    )


def traffic_of(where: str, form: TrafficForm) -> Traffic | None:
    periods = sorted((minutes(time, 0, f"{where}[{index}]"), factor) for index, (time, factor) in enumerate(form))
    changes, factors = tuple(time for time, _ in periods), (1.0, *(factor for _, factor in periods))
    if len(set(changes)) < len(changes):
        raise InputError(f"{where}: the time {max(changes, key=changes.count):g} is listed twice")
    return Traffic(changes, factors) if set(factors) != {1} else None
