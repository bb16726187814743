"""Plans that last, through the routes that the page calls."""

import json
import random
import re
import shutil

import pytest
from fastapi.testclient import TestClient

import agileopt
from agileopt import registry
from agileopt.service.app import Service
from agileopt.service.limits import Limits
from agileopt.service.plans.wording import plain
from tests.helpers import ROOT

MORNING = {file.name: file.read_bytes() for file in (ROOT / "examples/morning").iterdir()}
TOWNS = {"towns.csv": (ROOT / "examples/warehouses.csv").read_bytes()}


def client_of(folder, **limits):
    problems, hardware = (
        map(registry.find_problem, ["vrp", "ocvrp", "uflp", "tpp"]),
        {"backend": "cpu", "threads": 1, "device": None},
    )
    return TestClient(
        Service(list(problems), Limits(**limits), hardware, None, folder).app(), base_url="http://localhost"
    )


class Desk:
    """A client that keeps the last state, as the page does."""

    def __init__(self, folder, problem, files, seconds=0.1, **settings):
        self.client = client_of(folder)
        self.take(self.client.post(f"/v1/plans?problem={problem}", files=[("input", file) for file in files.items()]))
        self.path = f"/v1/plans/{self.state['id']}"
        for name, value in settings.items():
            self.do("setting", name, value=value)
        if seconds:
            self.search(seconds)

    def take(self, response):
        assert response.status_code in (200, 201), response.text
        self.state = response.json()
        self.plan = self.state["plan"]
        self.rows = {row["label"]: row for row in reversed(self.plan["board"]["rows"])} if self.plan else {}

    def search(self, seconds):
        text = self.client.post(f"{self.path}/stream?version={self.state['version']}&time={seconds}").text
        assert "event: done" in text, text[-300:]
        self.take(self.client.get(self.path))

    def ask(self, action, row="", route="changes", may_discard=False, **values):
        row = row if action in ("setting", "column", "table") else self.rows.get(row, {"id": row})["id"]
        body = {
            "version": self.state["version"],
            "action": action,
            "row": row,
            "values": values,
            "may_discard": may_discard,
        }
        return self.client.post(f"{self.path}/{route}", json=body)

    def do(self, *words, **values):
        self.take(self.ask(*words, **values))

    def upload(self, name, content, query=""):
        return self.client.post(
            f"{self.path}/files?version={self.state['version']}{query}", files={"input": (name, content)}
        )

    def output(self, form):
        return self.client.get(f"{self.path}/output/{form}?version={self.state['version']}")

    def holders(self):
        return {label: row["holder"] for label, row in self.rows.items()}


@pytest.fixture
def day(tmp_path):
    return Desk(tmp_path, "vrp", MORNING)


def test_every_step_is_undone_and_redone_exactly_by_a_new_server(day, tmp_path):
    states = [day.state]
    for words, values in [
        (["cancel", "Horta school"], {}),
        (["clock"], {"time": "9:15"}),
        (["out", "Van 1"], {}),
        (["setting", "speed"], {"value": "25"}),
        (["back", "Van 1"], {}),
    ]:
        day.do(*words, **values)
        states.append(day.state)
    for action, expected in [*(("undo", one) for one in states[-2::-1]), *(("redo", one) for one in states[1:])]:
        day.client = client_of(tmp_path)
        day.do(action)
        assert day.state | {"version": 0, "redo": None} == expected | {"version": 0}
    assert day.ask("redo").status_code == 422 and "Horta school" not in day.rows


def test_a_repeated_change_counts_once_and_another_for_that_version_is_refused(day):
    first, again = day.ask("cancel", "Horta school"), day.ask("cancel", "Horta school")
    assert first.json() == again.json() and first.json()["version"] == day.state["version"] + 1
    assert [day.ask("cancel", "Sants school").status_code, day.output("xlsx").status_code] == [409, 409]


def test_the_same_files_with_the_same_key_make_one_plan_and_the_limit_holds(tmp_path):
    client = client_of(tmp_path, max_plans=1)
    answers = [
        client.post(
            "/v1/plans?problem=uflp",
            files={"input": ("towns.csv", TOWNS["towns.csv"])},
            headers={"Idempotency-Key": key},
        )
        for key in "aab"
    ]
    assert [one.status_code for one in answers] == [201, 201, 429] and len(client.get("/v1/plans").json()) == 1
    assert client.delete(f"/v1/plans/{answers[0].json()['id']}").status_code == 204
    assert (
        client.post(
            "/v1/plans?problem=uflp", files={"input": ("a.png", (ROOT / "docs/page.png").read_bytes())}
        ).status_code
        == 422
    )
    assert [path.name for path in (tmp_path / "plans").iterdir()] == ["lock"]


def test_a_small_change_moves_few_stops_and_lists_new_times(tmp_path):
    document = agileopt.generate("vrp", 3, stops=60)
    desk = Desk(tmp_path, "vrp", {"day.json": json.dumps(document)}, 0.3)
    before = desk.holders()
    desk.do("cancel", "stop 7")
    assert "New times" in dict(desk.state["difference"]["groups"])
    desk.do("add", name="New", x="300", y="400", demand_0="1")
    assert sum(desk.holders().get(name, van) != van for name, van in before.items()) <= 12
    assert desk.plan["seconds"] > 0.6


def test_corrections_keep_the_changes_unless_the_rows_are_others_and_the_user_agrees(day):
    day.do("cancel", "Horta school")
    plan = day.plan
    day.do("column", "Boxes", table="stops", value="demand")
    assert day.plan == plan
    day.do("column", "Lat", table="stops", value="ignore")
    assert day.state["reading"]["error"] and day.plan == plan and day.output("xlsx").status_code == 200
    day.do("column", "Lat", table="stops", value="lat")
    assert day.upload("stops.xlsx", b"PK\x03\x04").status_code == 422 and day.plan == plan
    shorter = b"\n".join(MORNING["stops.csv"].splitlines()[:-1])
    assert day.upload("stops.csv", shorter).status_code == 428
    day.take(day.upload("stops.csv", shorter, "&may_discard=true"))
    assert day.plan is None
    day.do("undo")
    assert day.plan == plan


def test_a_number_of_vehicles_that_the_fleet_lacks_gets_a_reason(day):
    day.do("setting", "vehicles", value="4")
    assert day.plan["warnings"] == [
        "“Vehicles” has no effect: it limits the routes, and the fleet has only 4. Add any others to the fleet."
    ]
    day.do("setting", "capacity", value="1,200")
    assert ["capacity", "1200"] in day.state["input"]["options"]


def test_a_lost_stop_comes_before_any_saving(day):
    for van in "Van 1", "Van 2":
        day.do("out", van)
    assert day.state["difference"]["is_bad"] and day.state["difference"]["headline"].startswith("Not served now: ")


def test_a_failed_stop_is_tried_again_and_a_tight_one_is_at_risk(day):
    day.do("setting", "travel_spread", value="0.9")
    assert any("at risk" in text for row in day.rows.values() for _, text in row.get("flags", ()))
    day.do("clock", time="9:30")
    stop = next(label for label, row in day.rows.items() if ["plain", "served as planned"] in row.get("flags", ()))
    day.do("failed", stop)
    assert ["plain", "served as planned"] not in day.rows[stop].get("flags", ())


def test_a_stop_is_added_with_every_kind_of_load_in_the_files_units(tmp_path):
    files = {
        "stops.csv": "Name,Lat,Lon,Weight (lb),Pallets,Not before,Not after\nDepot,41,2,,,,\nA,41.1,2,900,1,8:00,12:00\n",
        "fleet.csv": "Vehicle,Max weight (lb),Max pallets\nTruck,2000,4\n",
    }
    desk = Desk(tmp_path, "vrp", files)
    assert [column["role"] for column in desk.state["reading"]["tables"][0]["columns"][-2:]] == ["earliest", "latest"]
    fields = {field["label"]: field["name"] for field in desk.plan["board"]["actions"]["add"]["fields"]}
    for pounds, is_possible in ("1,200", False), ("1,100", True):
        stop = {
            "name": "A",
            "lat": "41,05",
            "lon": "2",
            fields["Deliver (lb)"]: pounds,
            fields["Deliver (pallets)"]: "3",
        }
        assert desk.ask("add", route="price", **stop).json()["is_possible"] == is_possible
    desk.do("add", **stop)
    assert desk.rows["A (2)"]["holder"] == "Truck" and desk.plan["feasible"]


@pytest.mark.parametrize(
    ("action", "row", "values", "cause"),
    [
        ("clock", "", {"time": "teatime"}, '“Time” must be a time of day, such as 9:40, not "teatime"'),
        ("add", "", {"name": "X", "lat": "412", "lon": "2"}, "Latitude must be between -90 and 90"),
        ("add_van", "", {"name": "Van 1", "capacity_0": "3"}, 'there is a vehicle "Van 1" already'),
        ("add_van", "", {"name": "Bike"}, "“Capacity (boxes)” must be filled in"),
        ("setting", "speed", {"value": "fast"}, '“Speed” must be a number, not "fast"'),
        ("failed", "Horta school", {}, "that change cannot be made to this plan"),
    ],
)
def test_a_refusal_is_in_the_pages_words_and_changes_nothing(day, action, row, values, cause):
    assert day.ask(action, row, **values).json() == {"detail": cause}
    assert day.client.get(f"{day.path}?unless={day.state['version']}").status_code == 204


def test_rewording_leaves_the_users_names_alone():
    text = "route 2 reaches Route 1 Diner --x[3] late; give --max-shift its limit"
    assert (
        plain(text, ["Route 1 Diner --x[3]"], ["A", "B"])
        == "B reaches Route 1 Diner --x[3] late; set “Max shift” to its limit"
    )


@pytest.mark.parametrize("limits", [{}, {"capacity": "30,000"}])
def test_each_count_keeps_its_best_plan_through_short_searches_and_a_tiny_customer(tmp_path, limits):
    desk = Desk(tmp_path, "uflp", TOWNS, 0.5, facilities="3:12", opening_cost="0", **limits)
    for _ in range(2):
        before = desk.plan["board"]["choices"]
        desk.search(0)
        for old, new in zip(before, desk.plan["board"]["choices"], strict=True):
            assert old["objective"] is None or new["objective"] <= old["objective"]
    desk.do("choose", value="9")
    sites = desk.plan["board"]["lists"][0]
    desk.do("add", name="Hamlet", lat="50", lon="8", demand="0.001")
    assert desk.plan["board"]["lists"][0] == sites and len(sites[1]) == 9


def test_a_plan_with_unserved_customers_is_not_called_impossible_and_is_written_in_every_form(tmp_path):
    desk = Desk(tmp_path, "uflp", TOWNS, 0.2, facilities="2:3", max_distance="200", capacity="15000")
    assert {one["text"] for one in desk.plan["board"]["choices"]} == {"none found yet"} and not desk.plan["is_proven"]
    left_out = next(row["label"] for row in desk.plan["board"]["rows"] if row.get("is_unserved"))
    files = {"input": ("towns.csv", TOWNS["towns.csv"]), "result": ("result.json", desk.output("json").content)}
    for form in desk.plan["view"]["forms"]:
        sent = desk.client.post(f"/v1/output/uflp/{form}?facilities=2:3&max_distance=200&capacity=15000", files=files)
        assert (desk.output(form).status_code, sent.status_code) == (200, 200), sent.text
    assert f"{left_out},,," in desk.output("csv").text


def test_a_tour_has_its_leg_home_and_warns_of_a_market_taken_for_home(tmp_path):
    files = {"markets.csv": "Name,x,y\nMill,0,0\nFarm,3,4\n", "prices.csv": "Market,Product,Price\nFarm,Eggs,2\n"}
    desk = Desk(tmp_path, "tpp", files)
    assert [row[1:4] for row in desk.plan["view"]["table"]["rows"]] == [["Farm", "1", "5"], ["Mill", "0", "5"]]
    assert '"Mill" was taken for home; “Depot” names another' in desk.plan["warnings"][0]


@pytest.mark.slow
def test_a_full_disk_leaves_the_plan_as_it_was_and_a_damaged_plan_is_kept(day, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("os.replace", full)
        assert day.ask("cancel", "Horta school").status_code == 507
    assert day.client.get(day.path).json() == day.state
    (index := tmp_path / "plans" / day.state["id"] / "plan.json").write_text("{")
    assert day.client.get(day.path).status_code == 503 and index.read_text() == "{"
    assert [one["name"] for one in day.client.get("/v1/plans").json()] == ["A damaged plan"]


def test_a_saved_plan_opens_with_its_changes(tmp_path):
    shutil.copytree(ROOT / "tests/saved/plans", tmp_path / "plans")
    client = client_of(tmp_path)
    state = client.get(f"/v1/plans/{client.get('/v1/plans').json()[0]['id']}").json()
    assert (state["undo"], state["plan"]["objective"]) == ("Cancel B", 6)
    assert [
        row["label"] for row in state["plan"]["board"]["rows"] if "holder" in row and row["id"].startswith("id:")
    ] == ["A"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "sizes"),
    [
        ("vrp", {"stops": 14, "route_length": 4, "rules": "depots,windows,pairs,loads"}),
        ("vrp", {"stops": 12, "route_length": 4, "rules": "reloads,split,breaks,skips"}),
        ("vrp", {"stops": 12, "route_length": 4, "rules": "rewards,open,groups"}),
        ("ocvrp", {"stores": 3, "customers": 8}),
        ("ocvrp", {"stores": 3, "customers": 8, "rules": "windows,fleet"}),
    ],
)
def test_after_any_updates_that_the_board_offers_the_plan_passes_for_what_it_is(tmp_path, problem, sizes, seed=1):
    desk, chance = (
        Desk(tmp_path, problem, {"day.json": json.dumps(agileopt.generate(problem, seed, **sizes))}),
        random.Random(seed),
    )
    for number in range(12):
        board = desk.plan["board"]
        offers = [(action, row["label"]) for row in board["rows"] for action in row.get("actions", ())]
        action = chance.choice([*board["tools"], *dict(offers)])
        row = chance.choice([label for own, label in offers if own == action] or [""])
        typed = {
            "time": str(40 * number),
            "van": chance.choice(board["days"])["row"],
            "before": "cheapest",
            "name": f"New {number}",
        }
        values = {
            field["name"]: typed.get(field["name"]) or field.get("choices", ["2"])[0]
            for field in board["actions"][action].get("fields", ())
            if field.get("is_required") or field.get("kind") == "number"
        }
        if board["actions"][action].get("has_price"):
            assert desk.ask(action, row, route="price", **values).status_code in (200, 422)
        if (answer := desk.ask(action, row, **values)).status_code == 422:
            assert not re.search(r"--|\w\[|_", answer.json()["detail"]), answer.json()
            continue
        desk.take(answer)
        if desk.plan["view"] is None:
            desk.do("undo")
        assert client_of(tmp_path).get(desk.path).json() == desk.state
        assert desk.output("json").json()["objective"] == desk.plan["objective"]
    assert desk.state["version"] > 8


def test_column_choices_are_remembered_for_later_files_with_the_same_headers(tmp_path):
    text = "Name,x,y,Qx,Qy\nDepot,0,0,,\nA,3,{},1,2\n"
    first = Desk(tmp_path, "vrp", {"week 1.csv": text.format(1)}, 0)
    first.do("column", "Qy", table="stops", value="demand")
    assert Desk(tmp_path, "vrp", {"week 2.csv": text.format(2)}, 0).state["input"]["columns"] == [
        ["stops", "Qy", "demand"]
    ]
    assert Desk(tmp_path, "vrp", {"other.csv": text.replace("Qx", "Qz").format(2)}, 0).state["input"]["columns"] == []
