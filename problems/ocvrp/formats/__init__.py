"""Reads an instance in any of its forms."""

import math
from dataclasses import replace
from typing import Any

import msgspec

from agileopt.base.geometry import DEFAULT_KMH
from agileopt.files.sources.documents import convert
from agileopt.files.sources.on_roads import network_for, warn_of_speed
from agileopt.files.sources.signatures import names_other_formats
from agileopt.files.sources.source import Source
from agileopt.model.ids import NO_IDS
from agileopt.problems.ocvrp.formats.document import Rules, read_document
from agileopt.problems.ocvrp.formats.fleet import FLEET_OPTIONS, WITH_SIGMA, FleetRules, built_routing
from agileopt.problems.ocvrp.formats.tables import TABLES, read_tables
from agileopt.problems.ocvrp.model import Instance


@names_other_formats
def read_instance(source: Source, **options: Any) -> Instance:
    given = {name: options.pop(name) for name in Rules.__struct_fields__ if name in options}
    shared = {name: options.pop(name) for name in FLEET_OPTIONS if name in options}
    if source.is_document and not source.holds_frames(*(role.name for role in TABLES)):
        source.refuse_table_options(options)
        instance, stated, fleet_rules = read_document(source)
    else:
        instance, stated, fleet_rules = read_tables(source, **options)
    merged = {name: value for name, value in msgspec.structs.asdict(stated).items() if name in Rules.__struct_fields__}
    rules = convert({**merged, **given}, Rules, "the options")
    convert(shared, FleetRules, "the options")
    fleet_rules = msgspec.structs.replace(fleet_rules, **shared)
    fleet, fleet_key = fleet_rules.fleet or [], fleet_rules.first_in_use()
    if fleet_key and rules.sigma is not None:
        raise source.error(f'"{fleet_key}" {WITH_SIGMA}')
    for name in sorted({*given, *shared}):
        if own := sum(getattr(row, name, None) is not None for row in fleet):
            flag = f"--{name.replace('_', '-')}"
            source.warnings.append(f"{flag} holds only for the fleet's rows that state none; {own} keep their own.")
    if rules.reliability is not None and rules.sigma is None:
        raise source.error("a reliability needs --sigma, the spread of each leg's delay")
    if rules.sigma is not None and rules.max_duration is None:
        raise source.error("uncertain travel times need --max-duration")
    for name in "capacity", "max_duration":
        if all(getattr(row, name) is None for row in (rules, *fleet)):
            source.notes.append(f"No {name} is given, so there is no such limit.")
    if (network := network_for(source, instance.places, instance.durations is not None)) and instance.places:
        travel = network.among(instance.places, instance.name)
        instance = replace(instance, durations=travel.durations, roads=network)
        source.warnings.extend(travel.warnings)
        source.context.use_unit("time", "min")
        if rules.speed is not None or any(row.speed is not None for row in fleet):
            warn_of_speed(source)
        rules.speed = None
        for row in fleet:
            row.speed = None
    if instance.durations is None and instance.places and instance.places.geographic:
        source.context.use_unit("time", "min")
        source.notes.append(f"Times are minutes, at --speed {rules.speed or DEFAULT_KMH:g} km/h in a straight line.")
    instance = replace(
        instance,
        capacity=math.inf if rules.capacity is None else rules.capacity,
        max_duration=math.inf if rules.max_duration is None else rules.max_duration,
        service_time=rules.service_time,
        vehicles=rules.vehicles,
        speed=rules.speed,
        sigma=rules.sigma,
        reliability=rules.reliability,
        timetable=rules.timetable,
        ids=instance.ids if len(instance.ids.numbers) else NO_IDS.extended(instance.node_count, instance.names),
    )
    if fleet_key is None:
        return instance
    routing = built_routing(source.origin, instance, fleet_rules, source.notes)
    return replace(instance, routing=routing, served=routing.served)
