"""The keys of vehicles and stops that hold one value each.

From a declaration here follow the key of the JSON form, the column of the tables, the option, what a session saves and can
change, and what is left of a limit once its vehicle is under way. `Vehicle` or `Stops` has a field of the same name.
"""

import math
from typing import Annotated, Any, Literal, NamedTuple

from msgspec import Meta

from agileopt.files.sources.documents import Amount, Count
from agileopt.files.table.roles import Role

Time = Amount | str  # text is a clock time, and counts in minutes
Load = Amount | list[Amount]  # a list has one for each kind of load
Reference = Count | str  # a position in a list, or a name
References = tuple[Reference, ...]
Label = str | int
TimesByType = dict[str, Amount]
Spread = Annotated[float, Meta(ge=0, le=3)]
Chance = Annotated[float, Meta(gt=0, le=0.999)]


class Key(NamedTuple):
    column: Role  # its name is the key. One without headers is for JSON alone
    json: Any  # the type of its value
    help: str = ""  # for an option that states it for all vehicles or stops; without, there is none
    per: str = ""  # for a price: the quantity that it is for a unit of
    used_up_by: str = ""  # for a limit: the figure of the day so far that is taken off it
    blank: Any = None  # for a stop's key: what `Stops` holds where it is not stated

    @property
    def name(self) -> str:
        return self.column.name


def _span(name: str, about: str, names: str, **more: Any) -> Role:
    return Role(name, about, names, "span", "time", **more)


def _price(name: str, about: str, names: str, beside: str = "", also: str = "") -> Role:
    words = f"cost rate running operating variable driver labour labor {beside}"
    return Role(name, about, names, quantity="money", also=also, beside=words.strip())


VEHICLE_KEYS = (
    Key(
        _span(
            "max_duration",
            "longest day",
            "max duration, shift, shift length, shift hours, max time, max hours",
            also="working time, work duration, working duration, working day",
            vague="duration",
            beside="max time duration shift length route work working travel day trip tour hours",
        ),
        Time,
        "the most travel and service on a route, such as 480 or 8h",
        used_up_by="duration",
    ),
    Key(
        _span(
            "max_shift",
            "longest shift",
            "max shift, max shift length, max shift duration, max shift time, max shift hours",
            beside="time duration length hours",
        ),
        Time,
        "the longest from leaving to return, with waiting and breaks",
    ),
    Key(
        _span(
            "max_driving_time",
            "longest driving time",
            "max driving time, max drive time, max driving duration, max drive duration, max driving hours, max drive hours",
            also="max driving, max drive, driving time, driving hours",
            beside="max time duration route day hours",
        ),
        Time,
        "the most travel on a route",
        used_up_by="driving_time",
    ),
    Key(
        Role(
            "max_distance",
            "longest distance",
            "max distance, max route length",
            quantity="distance",
            vague="range",
            beside="max distance route trip day travel driving battery",
        ),
        Amount,
        "of a route",
        used_up_by="distance",
    ),
    Key(
        Role(
            "max_stops",
            "most stops",
            "max stops",
            also="max deliveries, max jobs, max visits, max customers, max tasks",
            beside="count route day",
        ),
        Count,
        "on a route",
        used_up_by="stops",
    ),
    Key(
        Role("max_reloads", "most reloads", "max reloads", beside="count day route"),
        Count,
        "on a route",
        used_up_by="reloads",
    ),
    Key(
        Role(
            "fixed_cost",
            "fixed cost",
            "fixed cost, cost per day, daily cost",
            quantity="money",
            also="day rate",
            beside="route use day",
        ),
        Amount,
        "of each vehicle that is used",
    ),
    Key(
        _price(
            "cost_per_distance",
            "cost per distance",
            "cost per distance, cost per km, cost per mile, distance cost, cost km, km cost",
            beside="fuel unit",
            also="rate distance, price distance",
        ),
        Amount,
        "per km with lat, lon (default 1)",
        per="distance",
    ),
    Key(
        _price(
            "cost_per_time",
            "cost per time",
            "cost per time, cost per hour, time cost, hourly cost, hourly rate, hourly wage",
            beside="wage unit",
            also="rate time, wage time, price time",
        ),
        Amount,
        "of the shift; per minute with lat, lon",
        per="time",
    ),
    Key(
        _price(
            "cost_per_driving_time",
            "cost per driving time",
            "cost per driving time, cost per driving hour, driving time cost",
        ),
        Amount,
        "of travel alone",
        per="time",
    ),
    Key(
        _price("cost_per_service_time", "cost per service time", "cost per service time, cost per service hour"),
        Amount,
        per="time",
    ),
    Key(
        _span("overtime_after", "shift before overtime", "overtime after, overtime threshold", beside="time hours"),
        Time,
        "the shift beyond which --overtime-cost is paid",
        used_up_by="shift",
    ),
    Key(
        _price("overtime_cost", "cost of overtime", "overtime cost, overtime rate, overtime surcharge", "extra time"),
        Amount,
        "on top, for each unit of a shift beyond --overtime-after",
        per="time",
    ),
)

STOP_KEYS = (
    Key(
        _price("late_cost", "cost of lateness", "late cost, lateness cost, late penalty, lateness penalty", "time"),
        Amount,
        "let service start late, at this price for each unit of time",
        per="time",
        blank=math.inf,
    ),
    Key(_span("setup_time", "setup time", "setup time, setup", beside="time duration"), Time, blank=0.0),
    Key(Role("service_per_type", "", ""), TimesByType, blank=()),
    Key(Role("setup_per_type", "", ""), TimesByType, blank=()),
    Key(Role("place", "", ""), Label, blank=""),
    Key(
        Role("split", "split delivery", "split, splittable, split delivery, can split", "flag", beside="allowed may"),
        bool | list[Load],  # a list has the amount of each part
        blank=False,
    ),
    Key(
        _span("max_ride_time", "longest ride", "max ride time, max ride, max ride duration", beside="time duration"),
        Time,
        "the longest from a pair's pickup to its delivery",
        blank=math.inf,
    ),
    Key(
        Role("position", "position on its route", "position", "letters", beside="route", vague="position"),
        Literal["first", "last"],
        blank="",
    ),
    Key(Role("one_of", "group of alternatives", "one of, alternative group", "text"), Label, blank=""),
    # In a header, "after" is a word for "from": only the cells tell that it lists stops.
    Key(Role("after", "earlier stops", "predecessors", "text", vague="predecessors"), References, blank=()),
)

UNCERTAINTY_KEYS = (
    Key(
        Role("travel_spread", "spread of travel times", "travel spread, travel time spread", quantity="share"),
        Spread,
        "each leg's time is uncertain, with this coefficient of variation, such as 0.3",
    ),
    Key(
        Role(
            "on_time",
            "chance to be on time",
            "on time, on time chance, on time probability, punctuality",
            quantity="share",
        ),
        Chance,
        "the least chance of each stop to start within its window, such as 0.95",
    ),
)

# Of the whole instance. A stop's key is among them if it has an option.
INSTANCE_KEYS = (
    *(key for key in STOP_KEYS if key.help),
    Key(
        _price("longest_cost", "cost of the longest route", "longest cost, longest route cost", "time"),
        Amount,
        "of each unit of the longest route's duration",
        per="time",
        blank=0.0,
    ),
    *UNCERTAINTY_KEYS,
)
