"""What the problems' readers share when roads are given."""

from agileopt.base.geometry import Places
from agileopt.files.sources.source import Source
from agileopt.roads.network import Network


def network_for(source: Source, places: Places | None, has_matrix: bool) -> Network | None:
    """Return the roads that the instance is to be measured on, and note that it is."""
    if (network := source.context.network) is None:
        return None
    if has_matrix:
        obstacle = "has a matrix of its own"
    elif places is None or not places.geographic:
        obstacle = 'has no "lat" and "lon" for its places'
    else:
        source.notes.append(f"Travel is by {network.profile} on the roads of {network.osrm.name} ({network.credit}).")
        return network
    if network.is_required:
        raise source.error(f"{obstacle}, so it cannot go with --roads or --router")
    source.notes.append(f"The input {obstacle}, so the server's roads are not used.")
    return None


def warn_of_speed(source: Source) -> None:
    source.warnings.append(
        'A speed has no effect, since the roads give the travel times; a vehicle can have a "speed_factor".'
    )


def warn_of_rounding(source: Source) -> None:
    source.warnings.append("The rounding has no effect, since the roads give the distances.")
