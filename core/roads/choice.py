"""Turns `--roads`, `--router` and `--profile` into a network. Nothing else names an extract or a server."""

import os
from pathlib import Path
from typing import Any, NoReturn

from agileopt.errors import InputError
from agileopt.roads.network import PROFILES, Bounds, Network, Point, Polyline

OPTIONS = ("roads", "router", "profile")


def open_network(roads: Any = None, router: Any = None, profile: Any = None) -> Network | None:
    """Check the options. An extract is not prepared, nor a server asked, until there are places to ask about."""
    if roads is not None and router is not None:
        raise InputError("give --roads or --router, not both")
    if profile is not None and profile not in PROFILES:
        raise InputError(f"there is no profile {profile!r}; choose from {', '.join(PROFILES)}")
    if isinstance(roads, Network):
        if profile not in (None, roads.profile):
            raise InputError(f"the roads here are for the profile {roads.profile}, not {profile}")
        return roads
    chosen = profile or PROFILES[0]
    if roads is not None:
        from agileopt.roads.extract import Extract

        if not isinstance(roads, str | os.PathLike):
            raise InputError(f"--roads takes the path of an extract, not {type(roads).__name__}")
        return Network(Extract(Path(roads), chosen), chosen)
    if router is not None:
        from agileopt.roads.router import Router

        return Network(Router(str(router), chosen), chosen)
    if profile is not None:
        raise InputError("--profile needs --roads or --router")
    return None


def service_network(roads: Any, router: Any, profile: Any) -> Network | None:
    """Return a service's roads, prepared, for whichever of its instances they suit."""
    if (network := open_network(roads, router, profile)) is None:
        return None
    network.osrm.prepare()
    return Network(network.osrm, network.profile, is_required=False)


def resumed_network(saved_profile: str | None, roads: Any, router: Any = None) -> Network | None:
    """Return the roads for a saved session, which has its matrices and its profile, but no path and no address."""
    if roads is None and router is None:
        return None if saved_profile is None else Network(Absent(), saved_profile)
    network = open_network(roads, router, saved_profile)
    if network and network.is_required and saved_profile is None:
        raise InputError("the session was not planned on roads; read its instance with them")
    return network if saved_profile else None


class Absent:
    """Stands for roads that were not given again, so that no new place silently gets straight lines."""

    name, block = "no map", 1

    def for_profile(self, profile: str) -> "Absent":
        return self

    def prepare(self) -> None:
        pass

    def table(self, sources: list[Point], destinations: list[Point]) -> NoReturn:
        advice = "load it with roads= or router=, or start the service with --roads or --router"
        raise InputError(f"the session was planned on roads, and needs them for a new place: {advice}")

    def route(self, start: Point, end: Point) -> Polyline:
        return []

    def streets(self, bounds: Bounds) -> list[Polyline]:
        return []
