"""A plan on maps: the picture, the page's data, GeoJSON, GPX and KML."""

import html
import re
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from agileopt.problems.routing.plot import draw_routes, draw_timelines
from agileopt.problems.vrp.model.instance import NO_PLACE, Instance
from agileopt.report.geojson import along_roads
from agileopt.report.model import feature
from agileopt.roads import PROFILES, Network, Polyline, network_of

Visits = list[list[dict[str, Any]]]  # by route, the rows of its driver's sheet
_DETAILS = (
    "Break before",
    "Arrive",
    "Wait",
    "Late",
    "Window",
    "On time",
    "Unload",
    "Load",
)  # with several kinds of load, how their keys begin
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def draw(instance: Instance, solution: dict[str, Any], figure: Any) -> None:
    if instance.places is None:
        draw_timelines(
            figure, [[start, *rest] for start, rest in zip(solution["departures"], solution["arrivals"], strict=True)]
        )
        return
    vehicles = [instance.fleet[row] for row in solution["vehicles"]]
    paths = [
        [node for node in (vehicle.start, *route, vehicle.end) if node != NO_PLACE]
        for route, vehicle in zip(solution["routes"], vehicles, strict=True)
    ]
    roads, by_route = network_of(instance), _networks(instance, solution)
    axes = draw_routes(
        figure, instance.places, roads, paths, list(instance.depots), solution["skipped"], by_route=by_route
    )
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)


def _details(visit: dict[str, Any]) -> str:
    keys = [key for start in _DETAILS for key in visit if key.startswith(start) and visit[key] is not None]
    parts = [f"{key} {visit[key]:g}" if isinstance(visit[key], float) else f"{key} {visit[key]}" for key in keys]
    return " · ".join(
        filter(None, [f"Leave {visit['Leave']}" if visit["Stop"] == 0 else "", *parts, visit["Risk"], visit["Note"]])
    )


def page_data(drivers: list[str], visits: Visits) -> dict[str, Any]:
    stops = [
        [[visit["Name"], _details(visit), visit.get("Link"), visit["Stop"]] for visit in route] for route in visits
    ]
    return {"routes": [{"driver": driver, "stops": own} for driver, own in zip(drivers, stops, strict=True)]}


def _networks(instance: Instance, solution: dict[str, Any]) -> list[Network | None]:
    """Return the roads of each route's vehicle."""
    roads, profiles = network_of(instance), (instance.fleet[row].profile for row in solution["vehicles"])
    return [roads.for_profile(profile) if roads and profile in PROFILES else roads for profile in profiles]


def _ways(instance: Instance, solution: dict[str, Any], visits: Visits) -> list[Polyline]:
    assert instance.places is not None
    points = instance.places.map_points()
    ways = [
        along_roads(roads, [[points[visit["Node"]] for visit in route]])[0]
        for roads, route in zip(_networks(instance, solution), visits, strict=True)
    ]
    return [way if way[1:] else way * 2 for way in ways]  # a line needs two points


def features(instance: Instance, solution: dict[str, Any], drivers: list[str], visits: Visits) -> list[dict[str, Any]]:
    assert instance.places is not None
    points, ways = instance.places.map_points(), _ways(instance, solution, visits)

    def marker(node: int, role: str, **about: Any) -> dict[str, Any]:
        return feature("Point", points[node], role=role, node=node, name=instance.name(node), **about)

    found = [marker(node, "depot") for node in instance.depots]
    found += [
        marker(node, "skipped", reason=why) for node, why in zip(solution["skipped"], solution["reasons"], strict=True)
    ]
    for number, (driver, route, length) in enumerate(zip(drivers, visits, solution["distances"], strict=True), 1):
        found.append(
            feature(
                "LineString",
                ways[number - 1],
                role="route",
                route=number,
                driver=driver,
                distance=length,
                cost=solution["costs"][number - 1],
            )
        )
        found += [
            marker(visit["Node"], "stop", route=number, stop=visit["Stop"], arrival=visit["Arrive"], **_risk(visit))
            for visit in route
            if instance.is_stop[visit["Node"]]
        ]
    return found


def _risk(visit: dict[str, Any]) -> dict[str, Any]:
    return {"on_time": visit["On time"], "at_risk": bool(visit["Risk"])} if visit["On time"] else {}


def _add(parent: Element, tag: str, **texts: str) -> Element:
    element = SubElement(parent, tag)
    for name, text in texts.items():
        SubElement(element, name).text = _NOT_XML.sub(" ", text)
    return element


def gpx(instance: Instance, solution: dict[str, Any], drivers: list[str], visits: Visits) -> bytes:
    root = Element("gpx", version="1.1", creator="agileopt", xmlns="http://www.topografix.com/GPX/1/1")
    for driver, route in zip(drivers, visits, strict=True):
        element = _add(root, "rte", name=driver)
        for visit in route:
            point = _add(element, "rtept", name=visit["Name"], desc=_details(visit))
            point.attrib.update(lat=f"{visit['Latitude']:.7f}", lon=f"{visit['Longitude']:.7f}")
    # A device finds its own way between a route's points, and follows a track as it is.
    for driver, way in zip(drivers, _ways(instance, solution, visits), strict=True) if network_of(instance) else ():
        segment = _add(_add(root, "trk", name=driver), "trkseg")
        for longitude, latitude in way:
            SubElement(segment, "trkpt", lat=f"{latitude:.7f}", lon=f"{longitude:.7f}")
    return tostring(root, "utf-8", xml_declaration=True)


def kml(instance: Instance, solution: dict[str, Any], drivers: list[str], visits: Visits) -> bytes:
    root = Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = _add(root, "Document", name="Routes")
    for driver, route, way in zip(drivers, visits, _ways(instance, solution, visits), strict=True):
        folder, places = (
            _add(document, "Folder", name=driver),
            [f"{visit['Longitude']:.7f},{visit['Latitude']:.7f}" for visit in route],
        )
        _add(
            _add(folder, "Placemark", name=driver),
            "LineString",
            tessellate="1",  # or a long leg would cut through the hills
            coordinates=" ".join(f"{x:.7f},{y:.7f}" for x, y in way),
        )
        for visit, place in zip(route, places, strict=True):
            # Viewers show a description as HTML.
            mark = _add(
                folder, "Placemark", name=f"{visit['Stop']}. {visit['Name']}", description=html.escape(_details(visit))
            )
            _add(mark, "Point", coordinates=place)
    return tostring(root, "utf-8", xml_declaration=True)
