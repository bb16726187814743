"""Sessions with a clock: bulk and picked-up stock stay on their vans."""

import json
import math
from collections import Counter
from itertools import chain
from pathlib import Path

import pytest

import agileopt
from tests.problems.vrp.simulator import SIDE, Simulation, Site, Van

PRODUCTS = ("Tea", "Jam", "Soap")
LINE = {
    "depot": {"x": 0, "y": 0},
    "stores": [
        {"name": "A", "x": 10, "y": 0, "demand": 5, "stock": {"Tea": 2, "Jam": 1}},
        {"name": "B", "x": 20, "y": 0, "demand": 5},
    ],
    "customers": [{"name": "C", "x": 30, "y": 0, "order": {"Tea": 1}}],
}


class OmnichannelDay(Simulation):
    """Drivers take what the pick list says. A van's `cargo` is its bulk, and `boxes` has its stock."""

    problem = "ocvrp"
    events = (*Simulation.events, "order", "order", "cancel", "recount", "change", "fail", "break_down", "hire")

    def document(self):
        random = self.random
        self.bulk, self.shelves, self.orders, self.boxes, self.done, self.promised = {}, {}, {}, {}, set(), set()
        self.is_plain, self.has_matrix, self.count = random.random() < 0.35, random.random() < 0.25, 0
        self.sites["Depot"] = Site(self.point(), is_depot=True)
        stores = [self.new_store() for _ in range(random.randint(4, 6))]
        customers = [self.new_order() for _ in range(random.randint(4, 8))]
        document = {"depot": self.row("Depot"), "stores": stores, "customers": customers}
        if self.has_matrix:
            points = [site.point for site in self.sites.values()]
            document["durations"] = [[math.dist(one, other) for other in points] for one in points]
        if self.is_plain:
            self.new_vans("Driver", 4)
            return document | {"capacity": 9, "vehicles": 4}
        return document | {"fleet": [self.new_vans("Van", 3), self.new_vans("Bike", 1)]}

    def point(self):
        return self.random.uniform(0, SIDE), self.random.uniform(0, SIDE)

    def row(self, name):
        site = self.sites[name]
        row = {"name": name, **dict(zip("xy", site.point, strict=True))}
        row |= {"service_time": site.service} if site.service else {}
        return row | ({"earliest": site.earliest, "latest": site.latest} if site.latest < math.inf else {})

    def new_site(self, stem):
        self.count += 1
        name, site = f"{stem}{self.count}", Site(self.point())
        if not self.is_plain and self.random.random() < 0.7:
            site.service, site.earliest = self.random.choice([0, 6]), self.now + self.random.uniform(0, 130)
            site.latest = site.earliest + self.random.uniform(60, 160)
        self.sites[name] = site
        return name

    def goods(self, lines, most):
        return {product: self.random.randint(1, most) for product in self.random.sample(PRODUCTS, lines)}

    def new_store(self):
        name = self.new_site("S")
        self.bulk[name], self.shelves[name] = self.random.randint(0, 5), self.goods(2, 6)
        return self.row(name) | {"demand": self.bulk[name], "stock": dict(self.shelves[name])}

    def new_order(self):
        name = self.new_site("C")
        self.orders[name] = self.goods(self.random.randint(1, 2), 2)
        return self.row(name) | {"order": self.orders[name]}

    def new_vans(self, stem, count):
        for name in [stem] if count == 1 else [f"{stem} {number + 1}" for number in range(count)]:
            self.vans[name] = van = Van("Depot", 9, "Depot", self.sites["Depot"].point)
            self.boxes[id(van)] = Counter()
        row = {"name": stem, "count": count, "capacity": 9}
        return row | ({"back_by": self.now + 330} if self.random.random() < 0.3 else {})

    def is_excused(self, violation):
        return super().is_excused(violation) or " is short: " in violation

    def replan(self):
        super().replan()
        assert not any("without enough" in warning for warning in self.result.warnings), self.result.warnings

    def picks_at(self, store):
        solution, picks = self.result.solution, Counter()
        names = dict(zip(chain(*solution["routes"]), chain(*solution["route_names"]), strict=True))
        for pick in solution["picks"]:
            picks[pick["product"]] += pick["quantity"] * (names[pick["store"]] == store)
        return +picks

    def load(self, van, calls):
        van.cargo = {call.name: self.bulk[call.name] for call in calls if self.bulk.get(call.name)}

    def carry_out(self, cargo, boxes, name):
        if name in self.bulk:
            assert cargo.pop(name, 0) == self.bulk[name], f"the bulk for {name} is not on board"
            assert self.picks_at(name) <= Counter(self.shelves[name]), f"{name} does not have its picks"
            boxes.update(self.picks_at(name))
        else:
            assert Counter(self.orders[name]) <= boxes, f"the goods for {name} are not on board"
            boxes.subtract(self.orders[name])

    def serve(self, van, name):
        self.carry_out(van.cargo, self.boxes[id(van)], name)
        self.done.add(name)

    def audit_goods(self, name, van, calls):
        trial, boxes = Van("Depot", 0, None, None, cargo=dict(van.cargo)), self.boxes[id(van)].copy()
        if van.departure is None:
            self.load(trial, calls)
        assert sum(trial.cargo.values()) <= van.capacity, f"{name} is too full"
        for call in calls:
            self.carry_out(trial.cargo, boxes, call.name)
        assert not trial.cargo, f"{name} does not deliver {trial.cargo}"

    def swappable(self, van, calls):
        return calls[: next((index for index, call in enumerate(calls) if call.name in self.bulk), len(calls))]

    def swap_stops(self, then):
        """Only a driver who is past the last store may swap, as the pick list is that of the plan."""
        vans = self.vans
        self.vans = {name: van for name, van in vans.items() if not (van.heading and van.heading.name in self.bulk)}
        change, self.vans = super().swap_stops(then), vans
        return change

    def slow_down(self):
        return {} if self.has_matrix else super().slow_down()

    def any_customer(self):
        return self.random.choice([name for name in self.orders if name not in self.done] or [None])

    def order(self):
        return {"add_orders": [self.new_order()]}

    def cancel(self):
        if name := self.any_customer():
            self.give_up_heading(name)
            del self.sites[name], self.orders[name]
            return {"cancel_orders": [name]}

    def recount(self):
        name, goods = self.random.choice(list(self.bulk)), {self.random.choice(PRODUCTS): self.random.choice([0, 9])}
        self.shelves[name] |= goods
        return {"stock": {name: goods}}

    def change(self):
        if name := self.any_customer():
            self.give_up_heading(name)
            if self.random.random() < 0.5:
                self.orders[name] = self.goods(1, 3)
                return {"change_stops": {name: {"order": self.orders[name]}}}
            site = self.sites[name]
            site.earliest = self.now + self.random.uniform(0, 60)
            site.latest = site.earliest + self.random.uniform(10, 90)
            return {"change_stops": {name: {"earliest": site.earliest, "latest": site.latest}}}

    def fail(self):
        def last_made(van):
            return [call for call in van.calls if call.has_begun][-1:]

        _, van = self.any_van(lambda van: any(call.name in self.orders for call in last_made(van)))
        if van:
            van.calls.remove(call := last_made(van)[0])
            self.boxes[id(van)].update(self.orders[call.name])
            self.done.remove(call.name)
            return {"change_stops": {call.name: {"failed": True}}}

    def break_down(self):
        name, van = self.any_van()
        if van and sum(not van.is_broken for van in self.vans.values()) > 1:
            change = {"out_of_service": True}
            if self.is_driving(van):
                change["at"] = self.pull_over(van)
            elif van.heading:
                van.calls.pop()
            van.is_broken, van.cargo = True, {}
            return {"vehicles": {name: change}}

    def hire(self):
        return {"add_vehicles": [self.new_vans(f"Hired {len(self.vans)}.", 1)]}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_a_random_day_can_be_driven(seed):
    assert OmnichannelDay(seed, backend="auto", steps=100).run().done


def opened(document=LINE, routes=((1, 2, 3),), **options):
    return agileopt.Session(agileopt.read("ocvrp", document), start={"routes": list(map(list, routes))}, **options)


def solved(session):
    return agileopt.Session.load(json.loads(json.dumps(session.to_dict()))).solve(runs=1, steps=200)


def order(name, x, **goods):
    return {"name": name, "x": x, "y": 0, "order": goods}


@pytest.mark.parametrize("event", [{"served": ["A"]}, {"now": 12}])
def test_a_van_holds_what_it_picked_up_whatever_the_store_has_later(event):
    session = opened()
    session.update(**event)
    session.update(stock={"A": {"Tea": 0, "Jam": 9}}, add_orders=[order("D", 21, Jam=1), order("E", 22, Tea=1)])
    result = solved(session)
    assert (result.solution["route_names"], result.solution["unserved_names"]) == ([["A", "B", "C"]], ["D", "E"])
    assert result.solution["picks"] == [{"store": 1, "customer": 3, "product": "Tea", "quantity": 1}]
    session.update(cancel_orders=["C", "D"])
    assert solved(session).solution["changes"] == {"Driver 1": {"added": ["E"], "removed": ["C"], "reordered": False}}


def test_a_van_can_still_pick_up_more_at_the_store_that_it_is_heading_for():
    session = opened()
    session.update(now=5, add_orders=[order("D", 21, Jam=1)])
    assert solved(session).feasible


def test_a_driver_may_report_what_was_picked_up():
    session = opened()
    session.update(served=["A"], picked_up={"A": {"Tea": 1, "Jam": 1}}, add_orders=[order("D", 21, Jam=1)])
    assert solved(session).feasible


def test_bulk_stays_on_the_van_that_left_with_it():
    stores = [{"x": x, "y": y, "demand": 1} for x, y in [(10, 0), (-10, 1), (-10, 0), (10, 1)]]
    session = opened({**LINE, "stores": stores, "customers": []}, [[1, 2], [3, 4]])
    session.update(served=[1, 3])
    assert solved(session).solution["routes"] == [[1, 2], [3, 4]]


def test_a_customer_whose_goods_are_on_board_is_served_late():
    session = opened({**LINE, "customers": [{**LINE["customers"][0], "latest": 40}]})
    session.update(now=12, vehicles={"Driver 1": {"free_at": 100}})
    result = solved(session)
    assert result.feasible and "Driver 1 is late: it serves C at 118, after 40." in result.warnings


def test_a_delayed_van_keeps_the_store_that_completes_an_order_on_board():
    stores = [LINE["stores"][0], {**LINE["stores"][1], "demand": 0, "stock": {"Soap": 1}, "latest": 25}]
    session = opened({**LINE, "stores": stores, "customers": [order("C", 30, Tea=1, Soap=1)]})
    session.update(served=["A"], vehicles={"Driver 1": {"free_at": 100}})
    assert solved(session).solution["routes"] == [[1, 2, 3]]


def test_a_broken_vans_stops_are_served_from_the_depot_and_other_stock():
    session = opened({**LINE, "stores": [LINE["stores"][0], {**LINE["stores"][1], "stock": {"Tea": 1}}]}, [[1, 3, 2]])
    session.update(now=12, vehicles={"Driver 1": {"out_of_service": True}})
    result = solved(session)
    assert result.feasible and result.solution["route_names"] == [["A"], ["B", "C"]]
    assert result.solution["departures"][1] == 12


def test_a_session_of_the_first_release_takes_a_clock():
    saved = json.loads((Path(__file__).parents[2] / "saved" / "ocvrp.json").read_text())
    session = agileopt.Session.load(saved)
    session.update(now=100)
    result = solved(session)
    assert result.feasible and result.solution["vehicle_names"] == ["Driver 1", "Driver 2"]
    assert [route[:2] for route in result.solution["routes"]] == [route[:2] for route in saved["plan"]["routes"]]


def test_a_reported_shortage_is_a_warning():
    session = opened()
    session.update(served=[["C"]])
    result = solved(session)
    assert result.feasible and "Driver 1 reaches C without enough Tea from the stores before it." in result.warnings


def test_a_moved_stop_is_timed_at_the_instances_speed_beside_a_matrix():
    session = opened({**LINE, "speed": 2})
    session.update(now=1, travel_times=[["A", "B", 6]])
    session.update(change_stops={"C": {"x": 40, "y": 0}, "B": {"demand": 4}}, add_orders=[order("D", 50)])
    instance = session.to_dict()["instance"]
    assert (instance["durations"][0], instance["stores"][1]["demand"]) == ([0, 5, 10, 20, 25], 4)


def test_a_plain_instance_names_its_vans_and_keeps_the_names():
    stores = [{"x": x, "y": 0, "demand": 1, "stock": {"Tea": 1}} for x in (10, -10)]
    session = opened({**LINE, "capacity": 1, "stores": stores}, [[2], [1, 3]])
    session.update(cancel_orders=["C"], add_orders=[order("D", -20, Tea=1)])
    solution = solved(session).solution
    assert session.instance.routing is None
    assert dict(zip(solution["vehicle_names"], solution["starts"], strict=True)) == {
        "Driver 1": [10, 20],
        "Driver 2": [10],
    }
    assert solution["changes"] == {
        "Driver 1": {"added": ["D"], "removed": [], "reordered": False},
        "Driver 2": {"added": [], "removed": ["C"], "reordered": False},
    }


UNCERTAIN = {"sigma": 1, "max_duration": 200}


def test_with_sigma_served_stops_begin_their_route():
    session = opened(LINE | UNCERTAIN)
    session.update(served=[["B"]])
    assert solved(session).solution["route_names"] == [["B", "A", "C"]]


@pytest.mark.parametrize(
    ("rules", "change", "cause"),
    [
        (UNCERTAIN, {"now": 0}, "now: cannot go with --sigma"),
        (UNCERTAIN, {"served": [{"stop": "A", "time": 3}]}, "a time or a vehicle cannot go with --sigma"),
        ({}, {"vehicles": {"Driver 1": {"out_of_service": True, "goods": "fetch"}}}, "cannot fetch goods"),
        ({}, {"add_vehicles": [{"reloads": True}]}, '"reloads" is not for ocvrp'),
        ({}, {"picked_up": {"A": {"Tea": 1}}}, "no van has reached A"),
        ({}, {"change_stops": {"C": {"demand": 1}}}, "no store 3"),
        ({}, {"change_stops": {"A": {"order": {}}}}, "customer"),
        ({}, {"now": 35, "change_stops": {"C": {"order": {}}}}, "C has been served"),
    ],
)
def test_what_a_session_cannot_do_is_refused(rules, change, cause):
    with pytest.raises(agileopt.InputError, match=cause):
        opened(LINE | rules).update(**change)


def test_a_message_keeps_a_name_that_has_the_word_stop():
    customers = [{"name": "Bus stop 1", "x": 30, "y": 0, "order": {"Tea": 1}, "latest": 5}]
    session = agileopt.Session(agileopt.read("ocvrp", LINE | {"customers": customers}), backend="numpy")
    violations = " ".join(session.solve(runs=1, steps=5).violations)
    assert "Bus stop 1" in violations and "Bus store" not in violations


def test_the_workbook_names_the_drivers_as_the_session_does(tmp_path):
    from python_calamine import CalamineWorkbook

    stores = [{"name": name, "x": x, "y": 0, "demand": 0} for name, x in (("A", 10), ("B", -10))]
    document = LINE | {"stores": [stores[0] | {"stock": {"Tea": 1}}, stores[1]], "max_duration": 65}
    session = agileopt.Session(agileopt.read("ocvrp", document), start={"routes": [[1, 3], [2]]}, backend="numpy")
    plan = session.plan | {"vehicle_names": ["Driver 3", "Driver 1"]}
    result = session.solve(runs=1, steps=0, start=plan)
    result.write(tmp_path / "plan.xlsx")
    sheets = CalamineWorkbook.from_path(tmp_path / "plan.xlsx").sheet_names
    assert {name for name in sheets if name.startswith("Driver")} == {*result.solution["vehicle_names"]}
    assert set(result.solution["vehicle_names"]) == {"Driver 1", "Driver 3"}
