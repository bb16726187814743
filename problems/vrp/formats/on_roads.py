"""Gives an instance's form the matrices of its roads."""

from agileopt.files.sources import documents
from agileopt.files.sources.on_roads import network_for, warn_of_rounding, warn_of_speed
from agileopt.files.sources.source import Source
from agileopt.problems.vrp.formats.forms import Form, ProfileForm
from agileopt.roads import PROFILES, Network


def put_on_roads(source: Source, form: Form) -> Network | None:
    if source.context.network is None:
        return None
    located = documents.places(source.origin, nodes=form.nodes)
    places = located[0] if located else None
    network = network_for(source, places, form.has_matrix)
    if network is None or places is None:
        return None
    names, depots = documents.names(form.nodes), {form.depot or 0, *form.depots}

    def name(node: int) -> str:
        return (names and names[node]) or f"{'depot' if node in depots else 'stop'} {node}"

    rows = [form, *(form.fleet or ())]
    for unknown in {row.profile for row in rows if row.profile}.difference(PROFILES):
        raise source.error(f'the roads have no profile "{unknown}"; choose from {", ".join(PROFILES)}')
    form.profile = form.profile or network.profile
    wanted = sorted({row.profile or form.profile for row in form.fleet or rows} - {network.profile})
    for profile in network.profile, *wanted:
        travel = network.for_profile(profile).among(places, name)
        form.profiles[profile] = ProfileForm(distances=travel.distances, durations=travel.durations)
        source.warnings.extend(warning for warning in travel.warnings if warning not in source.warnings)
    if wanted:
        source.notes.append(f"Vehicles with the profile {' or '.join(wanted)} travel by that.")
    else:
        own = form.profiles.pop(network.profile)
        form.distances, form.durations = own.distances, own.durations
        for row in rows:
            row.profile = None
    if form.speed is not None or any(row.speed is not None for row in form.fleet or ()):
        warn_of_speed(source)
    if form.rounding != "none":
        warn_of_rounding(source)
    for node in form.nodes:  # the roads' matrices have a row for each node
        node.place = node.place if node.place is None else str(node.place)
    form.speed, form.rounding = None, "none"
    for row in form.fleet or ():
        row.speed = None
    return network
