"""The page in Chromium, against a real server on loopback."""

import csv
import io
import json
import random
import re
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from tests.helpers import MARKUP, ROOT, every_problem, running_service
from tests.pages import (
    SIZES,
    act,
    days_on_screen,
    download,
    fill,
    go,
    look,
    opened,
    press,
    row,
    settle,
    sheet_rows,
    solve,
    start,
    submit,
)

pytestmark = pytest.mark.slow

TOKEN, FLAGS = "sésame", ("--backend", "cpu", "--threads", 1)
MORNING = sorted((ROOT / "examples/morning").iterdir())
every_size = pytest.mark.parametrize("page", SIZES, indirect=True)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    with running_service(*FLAGS, "--state", tmp_path_factory.mktemp("state"), token=TOKEN, verb="app") as client:
        yield client


@pytest.fixture
def page(browser, service, request):
    with opened(browser, service, getattr(request, "param", "desktop"), f"#token={TOKEN}") as page:
        yield page
        assert TOKEN not in page.url


def drop(page, name, text):
    script = """([name, text]) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([text], name));
        window.dispatchEvent(new DragEvent("drop", { dataTransfer, cancelable: true }));
    }"""
    page.evaluate(script, [name, text])
    settle(page)


def lose_the_next_answer(page):
    def lose(route):
        route.fetch()
        route.abort()

    page.route("**/changes", lose, times=1)


def drag(page, source, target):
    source.evaluate("part => part.scrollIntoView({block: 'center'})")
    (x, y), (to_x, to_y) = (
        (box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
        for box in (source.bounding_box(), target.bounding_box())
    )
    if page.viewport_size == SIZES["phone"]:
        device = page.context.new_cdp_session(page)
        for kind, points in ("Start", [(x, y)]), ("Move", [(x - 20, y)]), ("Move", [(to_x, to_y)]), ("End", []):
            touches = [{"x": at_x, "y": at_y} for at_x, at_y in points]
            device.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": touches})
    else:
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(to_x, to_y, steps=3)
        page.mouse.up()


@every_size
def test_a_dispatcher_goes_from_files_through_a_day(page):
    rows, text = list(csv.reader(MORNING[2].read_text("utf-8").splitlines())), io.StringIO()
    rows[0][3], rows[2][0], rows[3][0], rows[3][6] = (
        "<b>Qx</b>" if page.viewport_size == SIZES["phone"] else "<b>Qy</b>",
        MARKUP,
        f"{MARKUP} 2",
        "<i>Ring</i>",
    )
    csv.writer(text).writerows(rows)
    expect(page.locator("#problems label")).to_have_count(8)
    start(page, "vrp", MORNING[:2])
    drop(page, "stops.csv", text.getvalue())
    assert page.locator(".file").count() == 3
    look(page, "data")
    solve(page)
    assert "Times assume a straight line at 20 km/h" in page.locator("#cautions").inner_text()
    look(page, "plan")

    assert f"Removed: {MARKUP}" in act(page, MARKUP, "Cancel stop")
    planned = days_on_screen(page)
    go(page, "Data")
    press(page, "That is right")
    drop(page, "photo.xlsx", "PK\x03\x04 no workbook")
    expect(page.locator("#failure")).to_contain_text("hoto.xlsx")
    page.go_back()
    expect(page.locator("#score")).to_be_visible()
    assert days_on_screen(page) == planned

    press(page, "Add a stop")
    page.locator("#map").click(position={"x": 170, "y": 120})
    assert page.locator(".map-pin").count() == 1
    fill(page, name="<i>New</i>", demand_0="1", earliest="9", latest="12:30", lat="41.40", lon="2.16")
    expect(page.locator("#price")).to_contain_text(re.compile(r"\+.* km: .* would be there at \d\d:\d\d"))
    look(page, "quote")
    assert re.search("New → .*: <i>New</i> at", submit(page))
    press(page, "Add a van")
    submit(page, name="Spare", capacity_0="1,200")
    assert "→ out of service: Spare" in act(page, "Spare", "Take out")

    press(page, "Set the clock")
    submit(page, time="9:40")
    expect(page.locator("#clock")).to_have_text("Now 09:40")
    van = page.locator(".van", has_text="on the way").first
    name, heading_for = (
        van.get_attribute("aria-label"),
        van.locator("li", has_text="on the way").locator(".label").inner_text(),
    )
    act(page, name, "Late")
    assert "New times" in submit(page, time="10:20")
    row(page, heading_for).click()
    assert page.locator("#timeline .call.selected").get_attribute("title").startswith(heading_for)
    assert name in page.locator(".leaflet-popup-content").last.inner_text()
    page.locator("#timeline").scroll_into_view_if_needed()
    look(page, "day")
    act(page, heading_for, "Done")
    assert "done" in row(page, heading_for).inner_text()
    expect(page.locator(".leaflet-popup")).to_have_count(0)
    look(page, "lists")

    names = {stop["Name"] for stop in sheet_rows(download(page, "xlsx"), "All stops")}
    assert {"<i>New</i>", f"{MARKUP} 2"} <= names and MARKUP not in names
    assert page.locator("img[src=x], main :is(i, b)", has_text=re.compile("New|Qx|Ring")).count() == 0
    go(page, "Plans")
    look(page, "home")
    count = page.locator("#earlier .card").count()
    for answer, left in ("Keep it", count), ("Delete", count - 1):
        page.locator("#earlier button").first.click()
        press(page, answer, "#question")
        expect(page.locator("#earlier .card")).to_have_count(left)


@every_size
def test_a_stop_is_moved_by_a_drag_and_by_the_keyboard(page):
    start(page, "vrp", MORNING)
    solve(page)
    (van, stops), (other, _) = sorted(days_on_screen(page).items(), key=lambda day: -len(day[1]))[:2]
    moved, before = stops[2][0], stops[1][0]
    drag(page, page.get_by_label(f"Move {moved}", exact=True), row(page, before))
    expect(page.locator("#price .notice").first).to_contain_text(re.compile(r"[+−].* km: "))
    look(page, "move")
    submit(page)
    assert [name for name, _ in days_on_screen(page)[van][1:3]] == [moved, before]
    assert "locked" in row(page, van).inner_text()

    page.get_by_label(f"Move {moved}", exact=True).focus()
    page.keyboard.press("Enter")
    page.keyboard.type(other)
    expect(page.locator("#dock .primary")).to_be_enabled()
    for key in "Tab", "Tab":
        page.keyboard.press(key)
    while page.evaluate("document.activeElement.tagName") == "SUMMARY":
        page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    settle(page)
    assert moved in dict(days_on_screen(page)[other])
    act(page, other, "Unlock")
    assert "locked" not in row(page, other).inner_text()


def test_a_second_press_after_a_lost_answer_counts_once_and_a_second_tab_follows(page):
    start(page, "vrp", MORNING)
    solve(page)
    tab = page.context.new_page()
    tab.goto(page.url)
    tab.get_by_label("Token").fill(TOKEN)
    press(tab, "Continue")
    assert days_on_screen(tab) == (planned := days_on_screen(page))
    page.bring_to_front()
    page.route("**/*unless*", lambda route: route.abort())
    lose_the_next_answer(page)
    act(page, "Horta school", "Cancel stop")
    assert "safe to try again" in page.locator("#failure").inner_text()
    press(page, "Cancel stop")
    assert sum(map(len, days_on_screen(page).values())) == sum(map(len, planned.values())) - 1
    tab.bring_to_front()
    expect(row(tab, "Horta school")).to_have_count(0)


def test_a_missing_depot_is_clicked_on_the_map_and_past_orders_say_who_leaves(page, write):
    folder = ROOT / "examples/same_day"
    lines = (folder / "stops.csv").read_text("utf-8").splitlines()
    start(page, "vrp", [write("\n".join([lines[0], *lines[2:]]), "stops.csv"), folder / "settings.csv"])
    assert page.locator("#asked [name=depot]").is_visible() and page.locator("#accept").is_disabled()
    look(page, "depot")
    page.locator("#depot-map").click()
    settle(page)
    assert re.fullmatch(r"41\.\d+,2\.\d+", page.locator("[name=depot]").input_value())
    solve(page)
    page.set_input_files("#history", ROOT / "examples/days/past_orders.csv")
    expect(page.locator("#foresight")).to_contain_text("Looking ahead with past_orders.csv")
    page.locator("[name=period]").fill("2 h")
    page.keyboard.press("Enter")
    settle(page)
    assert "should leave now" in page.locator("#lists").inner_text()
    look(page, "foresight")


@every_size
def test_a_planner_compares_counts_and_removes_one_of_two_namesakes(page, write):
    lines = (ROOT / "examples/warehouses.csv").read_text("utf-8").splitlines()
    towns = [",".join(line.split(",")[:3]) + ",Old World" for line in lines[1:]]
    start(page, "uflp", [write("\n".join(["City,Lat,Lon,State", *towns, "Berlin,47,15,Styria"]), "towns.csv")])
    look(page, "asked")
    page.locator("#asked").get_by_label("Number of sites").fill("3:6")
    page.keyboard.press("Enter")
    settle(page)
    solve(page)
    page.get_by_role("button", name="4 sites").click()
    settle(page)
    assert page.locator("[aria-label='Open sites'] li").count() == 4
    look(page, "counts")
    page.locator("#search").fill("berlin")
    assert "Removed: Berlin (Styria)" in act(page, "Berlin (Styria)", "Remove", "[aria-label=Customers]")
    customers = [one["Customer"] for one in sheet_rows(download(page, "xlsx"), "Customers")]
    assert [name for name in customers if "Berlin" in name] == ["Berlin (Old World)"]
    page.locator("#search").fill("")
    site = page.locator("[aria-label='Open sites'] .label").first.inner_text()
    assert f"open → closed: {site}" in act(page, site, "Close site", "[aria-label='Open sites']")
    assert page.locator("[aria-label='Open sites'] li").count() == 4


def test_an_order_is_added_to_the_random_example_and_an_unnamed_one_is_clicked(page):
    start(page, "ocvrp", "Random example")
    solve(page)
    press(page, "Add an order")
    assert re.search("New → .*: Rush", submit(page, name="Rush", x="50", y="50"))
    assert "Removed: customer 20" in act(page, "customer 20", "Cancel order")
    page.locator("#timeline .call[title^='customer 30,']").dispatch_event("click")
    assert "customer 30" in page.locator(".leaflet-popup-content").last.inner_text()
    assert "Removed: customer 30" in act(page, "customer 30", "Cancel order")


@every_problem
def test_every_problem_goes_from_its_example_to_a_file(page, problem):
    start(page, problem)
    expect(page.locator("#doubts")).to_have_text("Everything was read without a warning.")
    page.locator("#all-settings summary").click()
    look(page, f"{problem}-settings")
    solve(page)
    expect(page.locator("#map:visible, #picture:visible")).to_have_count(1)
    look(page, problem)
    result = json.loads(download(page, "json"))
    assert result["problem"] == problem and result["feasible"]
    for number, period in enumerate(result["solution"]["periods"] if problem == "iov" else ()):
        page.get_by_role("slider").fill(str(number))
        assert page.locator("#units-on").inner_text() == "On: " + ", ".join(period["open_names"])
        assert f"On ({len(period['open'])})" in page.locator(".map-legend").inner_text()


def test_the_map_lies_on_the_tiles_that_the_server_was_given(browser, tile_server, tmp_path):
    flags = "uflp", "--state", tmp_path, "--tiles", tile_server + "{z}/{x}/{y}.svg"
    with running_service(*flags, verb="app") as client, opened(browser, client, others=[tile_server]) as page:
        start(page, "uflp")
        solve(page)
        assert page.locator(".leaflet-tile-loaded").first.get_attribute("src").startswith(tile_server)
        assert tile_server.encode() in download(page, "html")


def test_the_page_asks_for_the_token(page):
    settle(page)
    page.evaluate("sessionStorage.clear()")
    assert page.reload().status == 401
    for token, shown in ("wrong", "#failure"), (TOKEN, "#problems"):
        page.get_by_label("Token").fill(token)
        press(page, "Continue")
        expect(page.locator(shown)).to_be_visible()


def random_change(page, chance, number):
    """Return what presses the last button of a change, so that it can be pressed twice."""
    kind = chance.choice(["row", "row", "row", "van", "clock", "add"])
    if kind == "clock":
        press(page, "Set the clock")
        fill(page, time=f"{8 + (30 + 5 * number) // 60}:{(30 + 5 * number) % 60:02}")
    elif kind == "add":
        press(page, "Add a stop")
        fill(page, name="Twin", lat=str(chance.uniform(41.37, 41.43)), lon=str(chance.uniform(2.12, 2.2)), pickup_0="1")
    else:
        page.keyboard.press("Escape")
        chance.choice(page.locator("#lists li button.row" if kind == "row" else "#lists .van > .row").all()).click()
        if not (buttons := page.locator("#dock .buttons button").all()):
            return lambda: None
        if (button := chance.choice(buttons)).inner_text() not in ("Move", "Late"):
            return button.click
        button.click()
        if page.locator("#dock [name=time]").count():
            fill(page, time="11:00")
    expect(page.locator("#dock")).not_to_contain_text("Working out")
    button = page.locator("#dock .primary")
    return button.click if button.is_enabled() else lambda: None


@pytest.mark.parametrize(("size", "seed"), [("desktop", 1), ("phone", 2)])
def test_screen_server_and_workbook_agree_after_each_step_of_a_random_walk(browser, size, seed, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_DATA_HOME", str(tmp_path))
    chance, server = random.Random(seed), ExitStack()
    client = server.enter_context(running_service("vrp", *FLAGS, verb="app"))
    with server, opened(browser, client, size) as page:
        start(page, "vrp", MORNING)
        solve(page)
        path, past = "/v1/" + page.url.partition("#/")[2], [days_on_screen(page)]
        moves = ["change"] * 11 + ["undo"] * 3 + ["reload", "lost", "lost", "restart"]
        for number, move in enumerate(chance.sample(moves, len(moves))):
            version = client.get(path).json()["version"]
            if move == "restart":
                server.close()
                client = server.enter_context(
                    running_service("vrp", *FLAGS, "--port", client.base_url.port, verb="app")
                )
            if move in ("reload", "restart"):
                page.reload()
                page.locator("#lists .van").first.wait_for()
            elif move == "undo":
                page.locator("#undo").click()
                past = past[:-1]
            else:
                last_press = random_change(page, chance, number)
                if move == "lost":
                    page.route("**/*unless*", lambda route: route.abort())
                    lose_the_next_answer(page)
                    last_press()
                    settle(page)
                last_press()
                settle(page)
                page.unroute_all()
            settle(page)
            if not past:  # the solve itself was undone
                press(page, "Redo")
                past = [days_on_screen(page)]
            state, screen = client.get(path).json(), days_on_screen(page)
            if move in ("change", "lost"):
                assert state["version"] - version in (0, 1)
                past += [screen] * (state["version"] - version)
            rows = {one["id"]: one for one in state["plan"]["board"]["rows"]}
            stored = {
                rows[day["row"]]["label"]: [
                    [call["label"], rows[call["row"]]["time"]] for call in day["calls"] if call["row"]
                ]
                for day in state["plan"]["board"]["days"]
            }
            assert screen == past[-1] == {van: stops for van, stops in stored.items() if stops}, (number, move)
            book = download(page, "xlsx")
            written = [(one["Driver"], one["Name"]) for one in sheet_rows(book, "All stops") if one["Name"] != "Depot"]
            left_out = [
                ("skipped", name) for name in page.locator("[aria-label='Not served'] .label").all_inner_texts()
            ]
            assert sorted(written, key=lambda one: one[0]) == sorted(
                [(van, name) for van, stops in screen.items() for name, _ in stops] + left_out, key=lambda one: one[0]
            )
            distance = next(list(one.values())[1] for one in sheet_rows(book, "Summary") if "Distance" in one.values())
            assert float(page.locator("#objective").inner_text().split()[0]) == pytest.approx(distance, abs=0.006)
        assert len(past) > 4
