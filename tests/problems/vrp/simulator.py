"""Drives vans through random days, and fails on a plan that could not be driven.

It knows a session only by the public API, and keeps its own account of where each van and each parcel is. `Simulation`
holds what any routing problem has: the clock, the roads and the vans. `DeliveryDay` adds the goods and orders of `vrp`,
and `DispatchedDay` noisy positions, closed roads and a dispatcher who overrules the plan.
"""

import json
import math
from dataclasses import dataclass, field, replace
from random import Random

import agileopt

EPSILON = 1e-5  # minutes
SIDE = 40  # of the square that holds all places


@dataclass
class Site:
    point: tuple | None  # None if the drivers have not said
    service: float = 0
    earliest: float = 0
    latest: float = math.inf
    is_depot: bool = False


@dataclass
class Call:
    name: str
    arrival: float
    start: float
    has_begun: bool = False


@dataclass
class Van:
    home: str
    capacity: float
    node: str | None  # where it is or is heading; None if it has turned off its route
    point: tuple | None
    free: float = 0  # to go on from there
    held_until: float = 0
    departure: float | None = None
    leg: tuple | None = None  # the last one: from, to, leaving, arrival
    calls: list = field(default_factory=list)
    cargo: dict = field(default_factory=dict)  # quantities, by the stop that they are for
    ballast: float = 0  # what goes back to a depot
    is_broken: bool = False
    may_have_left: bool = False  # its place, for a call that is not known

    @property
    def weight(self):
        return sum(self.cargo.values()) + self.ballast

    @property
    def heading(self):
        return self.calls[-1] if self.calls and not self.calls[-1].has_begun else None


@dataclass
class Route:
    departure: float
    calls: list
    finish: float


def is_close(one, other):
    """Whether two JSON values are equal but for rounding."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(is_close(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(is_close, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, abs_tol=1e-9)
    return one == other


class Simulation:
    """A subclass fills `sites` and `vans`, gives `document`, and follows the goods in `load`, `serve` and `audit_goods`."""

    problem = ""
    events = ("wait", "delay", "jam", "slow_down", "locate", "confirm", "swap_stops")

    def __init__(self, seed, backend="numpy", steps=10):
        self.random, self.backend, self.steps = Random(seed), backend, steps
        self.sites, self.vans, self.routes, self.jams, self.log = {}, {}, {}, {}, []
        self.now, self.pace, self.has_matrix, self.has_points = 0.0, 1.0, False, True

    def document(self):
        raise NotImplementedError

    def load(self, van, calls):
        """The van is at a depot, and has these calls ahead."""

    def serve(self, van, name):
        """Service begins at a stop."""

    def audit_goods(self, name, van, calls):
        """Fail unless the van can make these calls with what it has."""

    def swappable(self, van, calls):
        """Return the first of these calls, as far as they can be made in any order."""
        return []

    def is_excused(self, violation):
        return "is not served" in violation or "cannot be served" in violation

    def run(self, count=12):
        instance = agileopt.read(self.problem, self.document())
        self.session = agileopt.Session(instance, change_price=self.random.choice([0, 0, 5]), backend=self.backend)
        self.replan()
        for _ in range(count):
            event = self.random.choice(self.events)
            then, self.now = self.now, self.now + self.random.uniform(2, 35)
            change = self.swap_stops(then) if event == "swap_stops" else {}
            for name in self.vans:
                self.drive(name, then)
            change = change if event == "swap_stops" else getattr(self, event)() or {}
            self.update(now=self.now, **change)
            self.maybe_restart()
            self.replan()
            self.maybe_restart()
        return self

    def update(self, **change):
        self.log.append(change)
        self.session.update(**change)

    def maybe_restart(self):
        if self.random.random() < 0.2:
            saved = self.saved()
            self.session = agileopt.Session.load(saved, backend=self.backend)
            assert self.saved() == saved, "loading changes the session"

    def saved(self):
        return json.loads(json.dumps(self.session.to_dict(), allow_nan=False))

    def solve(self):
        """What the session has kept from event to event must give what a session built afresh gives."""
        afresh = agileopt.Session.load(self.saved(), backend=self.backend).solve(runs=1, steps=self.steps)
        result = self.session.solve(runs=1, steps=self.steps)
        for key, value in result.solution.items():
            assert is_close(value, afresh.solution[key]), (key, value, afresh.solution[key])
        assert (result.violations, result.warnings) == (afresh.violations, afresh.warnings)
        assert math.isclose(result.objective or 0, afresh.objective or 0)
        return result

    def replan(self):
        self.result = result = self.solve()
        solution = result.solution
        keys = "vehicle_names", "departures", "route_names", "arrivals", "starts"
        self.routes = {
            name: Route(departure, list(map(Call, names, arrivals, starts)), arrivals[-1])
            for name, departure, names, arrivals, starts in zip(*map(solution.get, keys), strict=True)
        }
        self.log.append(self.routes)
        assert len(self.routes) == len(solution["routes"]), "a van has two routes"
        assert self.routes.keys() <= self.vans.keys(), "a van has a new name"
        assert all(map(self.is_excused, result.violations)), result.violations
        saved = json.loads(json.dumps([self.session.to_dict()["instance"], result.to_dict()]))
        verdict = agileopt.check(agileopt.read(self.problem, saved[0]), saved[1])
        assert verdict.feasible == result.feasible and math.isclose(verdict.objective, result.objective), verdict
        stops = [call.name for route in self.routes.values() for call in route.calls if not self.is_depot(call)]
        assert len(set(stops)) == len(stops), "a stop is served twice"
        for name, van in self.vans.items():
            self.audit(name, van)

    def is_depot(self, call):
        return self.sites[call.name].is_depot

    def travel(self, node, point, name):
        other = self.sites[name].point
        return self.jams.get((node, name), math.dist(point, other) if point and other else 0) * self.pace

    def audit(self, name, van):
        if not (route := self.routes.get(name)):
            assert van.departure is None, f"{name} has left, and has no route"
            return
        made = route.calls[: len(van.calls)]
        assert [call.name for call in made] == [call.name for call in van.calls], f"{name} has another past"
        for real, planned in zip(van.calls, made, strict=True):
            if real.has_begun:
                assert abs(planned.start - real.start) < EPSILON, f"{name} has served {real.name} at another time"
            else:
                assert planned.arrival > real.arrival - EPSILON, f"{name} is too fast on its way to {real.name}"
                assert planned.start > max(real.start, self.now) - EPSILON, f"{name} begins {real.name} too soon"
                real.arrival, real.start = planned.arrival, planned.start
                van.free = max(van.free, real.start + self.sites[real.name].service)
        node, point, clock = van.node, van.point, van.free if van.may_have_left else max(van.free, self.now)
        if van.departure is None:
            assert route.departure > clock + self.sites[van.home].service - EPSILON, f"{name} leaves in the past"
            clock = route.departure
        ahead = route.calls[len(made) :]
        assert not (ahead and van.is_broken), f"{name} is broken"
        for call in ahead:
            site = self.sites[call.name]
            assert call.arrival > clock + self.travel(node, point, call.name) - EPSILON, f"{name} is too fast: {call}"
            assert call.start > max(call.arrival, site.earliest, self.now) - EPSILON, f"{name} is too soon: {call}"
            if call.start > site.latest + EPSILON:
                assert any(f"{name} is late" in warning for warning in self.result.warnings), f"no warning: {call}"
            node, point, clock = call.name, site.point, call.start + site.service
        if not van.is_broken:
            assert route.finish > clock * bool(ahead) + self.travel(node, point, van.home) - EPSILON, (
                f"{name} is too fast"
            )
        self.audit_goods(name, van, route.calls[len(made) - bool(van.heading) :])

    def drive(self, name, then):
        """Follow the plan, which was made at `then`, until now."""
        van, route = self.vans[name], self.routes.get(name)
        if not route or van.is_broken:
            return
        if van.departure is None:
            if route.departure - self.sites[van.home].service >= self.now:
                return
            van.departure = van.free = route.departure
            self.load(van, route.calls)
        van.free, van.may_have_left = van.free if van.may_have_left else max(van.free, then), False
        while self.begin(van, route) and van.free < self.now:
            ahead = route.calls[len(van.calls) :]
            # Off a matrix's nodes, a plan may allow more time than the van needs, so it is not known when it sets off.
            if self.has_matrix and not van.node and (ahead[0].arrival if ahead else route.finish) >= self.now:
                van.may_have_left = True
                break
            if not ahead:
                if van.node != van.home:
                    self.head_for(van, van.home, route.finish)
                break
            call = ahead[0]
            self.head_for(van, call.name, call.arrival)
            if self.is_depot(call) and call.start >= self.now:
                break  # the next plan may load something else there
            van.calls.append(Call(call.name, call.arrival, call.start))
            van.free = call.start + self.sites[call.name].service

    def head_for(self, van, name, arrival):
        van.leg = van.point, self.sites[name].point, van.free, arrival
        van.node, van.point, van.free = name, self.sites[name].point, arrival

    def begin(self, van, route):
        """Begin the call that the van is heading for, if it is time. Return whether none is pending."""
        if (call := van.heading) and call.start < self.now:
            call.has_begun = True
            if self.is_depot(call):
                self.load(van, route.calls[len(van.calls) :])
            else:
                self.serve(van, call.name)
        return not van.heading

    def give_up_heading(self, name):
        """A van on its way to a stop that is called off gets there all the same."""
        for van in self.vans.values():
            if van.heading and van.heading.name == name:
                van.free = van.calls.pop().arrival
            if van.node == name:
                van.node = None

    def any_van(self, test=lambda van: True):
        names = [name for name, van in self.vans.items() if not (van.is_broken or van.may_have_left) and test(van)]
        return (name := self.random.choice(names), self.vans[name]) if names else (None, None)

    def is_driving(self, van):
        return bool(van.leg and van.leg[0] and van.leg[1] and van.leg[2] < self.now < van.leg[3])

    def pull_over(self, van):
        """Stop a van where it is on its leg, and return that place."""
        origin, target, leaving, arrival = van.leg
        share = (self.now - leaving) / (arrival - leaving)
        if van.heading:
            van.calls.pop()
        van.point = tuple(one + share * (other - one) for one, other in zip(origin, target, strict=True))
        van.node, van.leg, van.free = None, None, self.now
        return dict(zip("xy", van.point, strict=True))

    def wait(self):
        return {}

    def delay(self):
        name, van = self.any_van()
        if van:
            until = van.held_until = max(self.now, van.held_until) + self.random.uniform(5, 90)
            if call := van.heading:
                call.start = max(call.start, until)
                call.arrival = max(call.arrival, until) if self.is_driving(van) else call.arrival
            van.free, van.leg = max(van.free, until), None
            return {"vehicles": {name: {"free_at": until}}}

    def jam(self):
        names = [name for name, site in self.sites.items() if site.point]
        legs = [self.random.sample(names, 2) for _ in range(4 * (len(names) > 1))]
        for route in self.routes.values():
            legs += [(one.name, other.name) for one, other in zip(route.calls, route.calls[1:], strict=False)][-2:]
        jams = {
            (one, other): self.travel(one, self.sites[one].point, other) / self.pace * self.random.uniform(1, 4)
            for one, other in legs
            if one != other and one in names and other in names
        }
        self.jams, self.has_matrix = self.jams | jams, True
        return {"travel_times": [[*leg, length * self.pace] for leg, length in jams.items()]}

    def slow_down(self):
        if self.has_points and not any(van.may_have_left for van in self.vans.values()):
            self.pace *= self.random.uniform(1, 1.5)
            return {"speed": 1 / self.pace}

    def locate(self):
        name, van = self.any_van(self.is_driving)
        if van and self.has_points:
            return {"vehicles": {name: {"at": self.pull_over(van)}}}

    def confirm(self):
        """A driver reports what was planned anyway."""
        name, van = self.any_van(lambda van: any(call.has_begun and not self.is_depot(call) for call in van.calls))
        if van:
            calls = [call for call in van.calls if call.has_begun and not self.is_depot(call)]
            reports = [self.random.choice([call.name, {"stop": call.name, "time": call.start}]) for call in calls]
            return {"served": self.random.choice([reports[-2:], [reports], {name: reports}])}

    def swap_stops(self, then):
        """A driver takes the next stops in an order of their own, and reports the day so far."""
        name, van = self.any_van(lambda van: van.departure is not None and van.point)
        if not van:
            return {}
        route, pending = self.routes[name], van.heading
        calls = self.swappable(van, route.calls[len(van.calls) :])[:3]
        if len(calls) < 2:
            return {}
        self.random.shuffle(calls)
        self.now = math.inf
        self.begin(van, route)
        van.free = max(van.free, then, pending.start if pending else 0)
        for call in calls[:2]:
            arrival = van.free + self.travel(van.node, van.point, call.name)
            self.head_for(van, call.name, arrival)
            van.calls.append(Call(call.name, arrival, arrival))
            van.free += self.sites[call.name].service
            self.begin(van, route)
        self.now, van.may_have_left = van.free + self.random.uniform(0.1, 3), True
        del self.routes[name]  # it has been driven
        return {"served": {name: [{"stop": call.name, "time": call.start} for call in van.calls]}}


class DeliveryDay(Simulation):
    problem = "vrp"
    events = (*Simulation.events, "order", "order", "cancel", "change", "fail", "break_down", "hire")

    def document(self):
        random = self.random
        self.demands, self.pickups, self.count = {}, {}, 0  # by stop: from a depot, and to one
        self.pairs, self.done, self.optional = {}, set(), set()  # by delivery: its pickup and its quantity
        self.has_windows, self.has_pairs, self.has_matrix = (random.random() < share for share in (0.7, 0.4, 0.35))
        self.has_points = not self.has_matrix or random.random() < 0.5
        self.depots = ["North", "South"][: random.randint(1, 2)]
        for name in self.depots:
            self.sites[name] = Site(self.point(), random.choice([0, 6]), is_depot=True)
        nodes = [self.row(name) for name in self.depots]
        nodes += [self.new_stop() for _ in range(random.randint(6, 10))]
        pairs = []
        for _ in range(2 * self.has_pairs):
            ends, quantity = self.new_pair()
            pairs.append([len(nodes), len(nodes) + 1, quantity])
            nodes += ends
        fleet = [self.new_vans("Van", random.randint(2, 3)), self.new_vans("Bike", 1)]
        document = {"nodes": nodes, "depot": 0, "depots": self.depots, "fleet": fleet, "pairs": pairs}
        if self.has_matrix:
            points = [site.point for site in self.sites.values()]
            document["distances"] = [[math.dist(one, other) for other in points] for one in points]
        return document

    def point(self):
        return self.random.uniform(0, SIDE), self.random.uniform(0, SIDE)

    def row(self, name):
        site = self.sites[name]
        row = {"name": name, "service_time": site.service, "earliest": site.earliest}
        row |= {"latest": site.latest} if site.latest < math.inf else {}
        return row | (dict(zip("xy", site.point, strict=True)) if self.has_points else {})

    def legs(self, name, others):
        if not self.has_matrix:
            return {}
        lengths = [math.dist(self.sites[name].point, self.sites[other].point or (-SIDE, -SIDE)) for other in others]
        return {} if self.has_points else {"distances": {"leaving": lengths, "arriving": lengths}}

    def new_site(self, opens_within=150):
        self.count += 1
        name, site = f"S{self.count}", Site(self.point(), self.random.choice([0, 4, 9]))
        if self.has_windows and self.random.random() < 0.7:
            site.earliest = self.now + self.random.uniform(0, opens_within)
            site.latest = site.earliest + self.random.uniform(40, 160)
        self.sites[name] = site
        return name

    def new_stop(self):
        name, key = self.new_site(), "pickup" if self.random.random() < 0.15 else "demand"
        (self.demands if key == "demand" else self.pickups)[name] = quantity = self.random.randint(1, 4)
        if is_optional := self.random.random() < 0.1:
            self.optional.add(name)
        return self.row(name) | {key: quantity} | ({"penalty": 60} if is_optional else {})

    def new_pair(self):
        pickup, delivery, quantity = self.new_site(20), self.new_site(), self.random.randint(1, 4)
        self.pairs[delivery] = pickup, quantity
        return [self.row(pickup), self.row(delivery)], quantity

    def new_vans(self, stem, count):
        random = self.random
        home, capacity = random.choice(self.depots), random.randint(8, 14)
        for name in [stem] if count == 1 else [f"{stem} {number + 1}" for number in range(count)]:
            self.vans[name] = Van(home, capacity, home, self.sites[home].point)
        extras = {
            "reloads": random.choice([True, self.depots]),
            "break": {"earliest": 70, "latest": 110, "duration": 15},
            "back_by": self.now + 330,
            "max_shift": 260,
            "max_distance": 170,
            "fixed_cost": 20,
            "cost_per_time": 0.3,
        }
        row = {"name": stem, "count": count, "capacity": capacity, "start": home, "end": home}
        return row | {key: value for key, value in extras.items() if random.random() < 0.25 + 0.3 * (key == "reloads")}

    def trip(self, calls):
        return calls[: next((index for index, call in enumerate(calls) if self.is_depot(call)), len(calls))]

    def load(self, van, calls):
        van.cargo |= {one.name: self.demands[one.name] for one in self.trip(calls) if one.name in self.demands}
        van.ballast = 0

    def carry_out(self, van, name):
        if name in self.demands or name in self.pairs:
            assert name in van.cargo, f"the goods for {name} are not on board"
            del van.cargo[name]
        van.cargo |= {delivery: quantity for delivery, (pickup, quantity) in self.pairs.items() if pickup == name}
        van.ballast += self.pickups.get(name, 0)

    def serve(self, van, name):
        self.carry_out(van, name)
        self.done.add(name)

    def audit_goods(self, name, van, calls):
        trial, most = replace(van, cargo=dict(van.cargo)), max(van.capacity, van.weight)
        if van.weight > van.capacity and not van.is_broken:  # after a failed delivery
            assert any(f"{name} is past its capacity" in warning for warning in self.result.warnings)
        elsewhere = {stop for other in self.vans.values() if other is not van for stop in other.cargo}
        if van.departure is None:
            self.load(trial, calls)
        for index, call in enumerate(calls):
            assert call.name not in elsewhere, f"the goods for {call.name} move to {name} on the road"
            assert trial.weight <= most, f"{name} is too full before {call.name}"
            if self.is_depot(call):
                self.load(trial, calls[index + 1 :])
            else:
                self.carry_out(trial, call.name)
        assert trial.weight <= most, f"{name} is too full at its end"
        assert self.may_keep(trial.cargo.keys()), f"{name} does not deliver {trial.cargo}"

    def may_keep(self, goods):
        return goods <= self.optional

    def swappable(self, van, calls):
        return calls[: next((index for index, call in enumerate(calls) if call.name not in van.cargo), len(calls))]

    def open_stops(self):
        return [
            name for name, site in self.sites.items() if name[0] == "S" and not site.is_depot and name not in self.done
        ]

    def unload(self, name):
        for van in self.vans.values():
            van.ballast += van.cargo.pop(name, 0)

    def order(self):
        others = list(self.sites)
        if not (self.has_pairs and self.has_points and self.random.random() < 0.5):
            row = self.new_stop()
            return {"add_stops": [row | self.legs(row["name"], others)]}
        ends, quantity = self.new_pair()
        return {"add_stops": ends, "add_pairs": [[0, 1, quantity]]}

    def cancel(self):
        names = self.open_stops()
        names = self.random.sample(names, min(len(names), self.random.randint(1, 3)))
        gone = set(names)
        for delivery, (pickup, _) in list(self.pairs.items()):
            if pickup in names or delivery in names:
                gone |= {pickup, delivery} - self.done
                self.pickups[pickup] = 0
                del self.pairs[delivery]
        for name in gone:
            self.give_up_heading(name)
            self.unload(name)
            del self.sites[name]
        return {"cancel_stops": names}

    def change(self):
        if not (names := self.open_stops()):
            return {}
        name, key = self.random.choice(names), self.random.choice(["window", "demand", "place"])
        site = self.sites[name]
        self.give_up_heading(name)
        if key == "place":
            site.point = self.point()
            self.jams = {leg: length for leg, length in self.jams.items() if name not in leg}
            change = dict(zip("xy", site.point, strict=True)) if self.has_points else self.legs(name, self.sites)
        elif key == "demand" and name in self.demands:
            old, self.demands[name] = self.demands[name], (new := self.random.randint(1, 5))
            for van in (van for van in self.vans.values() if name in van.cargo and new <= old):
                van.cargo[name], van.ballast = new, van.ballast + old - new
            if new > old:
                self.unload(name)
            change = {"demand": new}
        else:
            site.earliest = self.now + self.random.uniform(0, 60)
            site.latest = site.earliest + self.random.uniform(10, 90)
            change = {"earliest": site.earliest, "latest": site.latest}
        return {"change_stops": {name: change}}

    def fail(self):
        def last_made(van):
            return next((call for call in reversed(van.calls) if call.has_begun), Call("", 0, 0))

        _, van = self.any_van(lambda van: last_made(van).name in {*self.demands, *self.pairs})
        if van:
            van.calls.remove(call := last_made(van))
            van.cargo[call.name] = self.demands.get(call.name) or self.pairs[call.name][1]
            self.done.remove(call.name)
            if van.heading and not self.is_depot(van.heading):
                self.carry_out(trial := replace(van, cargo=dict(van.cargo)), van.heading.name)
                if trial.weight > van.capacity:
                    self.give_up_heading(van.heading.name)
            return {"change_stops": {call.name: {"failed": True}}}

    def break_down(self):
        name, van = self.any_van()
        if not van or sum(not van.is_broken for van in self.vans.values()) < 2:
            return {}
        change = {"out_of_service": True, "goods": self.random.choice(["fetch", "resend"])}
        if is_placed := self.is_driving(van) and self.has_points:
            change["at"] = self.pull_over(van)
        elif van.heading:
            van.calls.pop()
        for stop, quantity in van.cargo.items():
            if stop in self.pairs or change["goods"] == "fetch":
                pickup = f"{name}: goods for {stop}"
                self.sites[pickup] = Site(van.point if is_placed and not self.has_matrix else None)
                self.pairs[stop] = pickup, quantity
                self.demands.pop(stop, None)
        van.is_broken, van.cargo = True, {}
        return {"vehicles": {name: change}}

    def hire(self):
        return {"add_vehicles": [self.new_vans(f"Hired {len(self.vans)}.", 1)]}


class DispatchedDay(DeliveryDay):
    events = (*DeliveryDay.events, *("drift", "close", "reopen", "lock", "reroute", "err") * 2, "unlock")

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.locks, self.closed = {}, []  # each van's locked stops, and the closed legs

    def ahead(self, name):
        """Return the calls of a van that can still change."""
        return (
            [call.name for call in self.routes[name].calls[len(self.vans[name].calls) :]] if name in self.routes else []
        )

    def any_with_stops(self, least):
        names = [name for name, van in self.vans.items() if not van.may_have_left and len(self.ahead(name)) >= least]
        return self.random.choice(names) if names else None

    def may_keep(self, goods):
        return super().may_keep(goods) or bool(self.closed)

    def solve(self):
        """A dispatcher who is told that the locks break a rule lifts them."""
        result = super().solve()
        is_short = any(stop in van.cargo for stop in result.solution["skipped_names"] for van in self.vans.values())
        if self.locks and (is_short or not all(map(self.is_excused, result.violations))):
            self.update(**self.unlock())
            result = super().solve()
        return result

    def audit(self, name, van):
        super().audit(name, van)
        made = {call.name for call in van.calls}
        stops = {name for name, site in self.sites.items() if not site.is_depot} - made
        locked = [stop for stop in self.locks.get(name, ()) if stop in stops]
        ahead = [stop for stop in self.ahead(name) if stop in stops]
        assert ahead[: len(locked)] == locked, f"{name} is locked on {locked}, and goes on with {ahead}"

    def drift(self):
        """A van that is serving a stop reports a position a few steps from it."""
        name, van = self.any_van(lambda van: van.calls and van.node and not van.heading and van.free > self.now)
        if van and van.point and self.has_points and van.node == van.calls[-1].name:
            x, y = (value + self.random.uniform(-0.005, 0.005) for value in van.point)
            return {"vehicles": {name: {"at": {"x": x, "y": y}}}}

    def close(self):
        if name := self.any_with_stops(2):
            leg = tuple(self.ahead(name)[-2:])
            if leg not in self.jams and all(self.sites[end].point and not self.sites[end].is_depot for end in leg):
                self.jams[leg], self.has_matrix = math.inf, True
                self.closed.append(leg)
                return {"travel_times": [[*leg, None]]}

    def jam(self):
        return {} if self.closed else super().jam()

    def swappable(self, van, calls):
        return [] if self.closed else super().swappable(van, calls)

    def reopen(self):
        legs = [leg for leg in self.closed if self.jams.pop(leg, None) and self.sites.keys() >= set(leg)]
        self.closed = []
        return {"restore_legs": legs}

    def lock(self):
        if name := self.any_with_stops(1):
            self.locks[name] = self.ahead(name)
            return {"vehicles": {name: {"locked": True}}}

    def unlock(self):
        names, self.locks = list(self.locks), {}
        return {"vehicles": {name: {"locked": False} for name in names}}

    def serve(self, van, name):
        super().serve(van, name)
        self.locks = {own: [stop for stop in stops if stop != name] for own, stops in self.locks.items()}

    def break_down(self):
        change = super().break_down()
        for name in change.get("vehicles", ()):
            self.locks.pop(name, None)
        return change

    def reroute(self):
        """The dispatcher swaps a van's next two stops and locks it, if the preview finds no fault in that."""
        if not (name := self.any_with_stops(2)):
            return {}
        first, second, *others = self.ahead(name)
        route = [second, first, *others]
        change, before = {"vehicles": {name: {"route": route, "locked": True}}}, self.saved()
        try:
            preview = self.session.preview(now=self.now, **change)
        except agileopt.InputError as error:
            assert any(cause in str(error) for cause in ("must come before", "without the goods")), error
            return {}
        assert self.saved() == before, "a preview changes the session"
        self.session.update(now=self.now, **change)
        verdict = agileopt.check(self.session.instance, self.session.plan)
        assert (verdict.objective, tuple(verdict.violations)) == (preview.cost, preview.violations)
        self.session.undo()
        if preview.feasible and not preview.lateness:
            self.locks[name] = route
            return change

    def err(self):
        """The dispatcher enters what has not happened, solves, and takes it back."""
        before, van = self.saved(), self.random.choice(list(self.vans))
        self.session.update(now=self.now + 60, vehicles={van: {"out_of_service": True}})
        self.session.solve(runs=1, steps=1)
        self.session.undo()
        assert self.saved() == before, "undo leaves a trace"
