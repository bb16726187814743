"""Distances, times and shapes along real roads, from an OpenStreetMap extract or from the user's OSRM server."""

from agileopt.base.instance import Instance
from agileopt.roads.network import PROFILES, Bounds, Leg, Network, Polyline, Travel

__all__ = ["PROFILES", "Bounds", "Leg", "Network", "Polyline", "Travel", "network_of"]


def network_of(instance: Instance) -> Network | None:
    """Return the roads that an instance was read with, if any."""
    return getattr(instance, "roads", None)
