"""The page on a generated town's roads, from an extract and from a router."""

import pytest

from tests.helpers import running_service
from tests.pages import download, fill, look, opened, press, settle, solve, start, submit
from tests.roads import town


@pytest.mark.slow
def test_a_stop_is_quoted_and_added_on_the_servers_roads(browser, roads, write, tmp_path):
    [(option, value)] = roads.items()
    flags = "vrp", "--backend", "numpy", "--state", tmp_path / "state", f"--{option}", value
    with running_service(*flags, verb="app") as client, opened(browser, client) as page:
        start(page, "vrp", [write(town.vrp(), "day.json")])
        solve(page)
        path = "/v1/" + page.url.partition("#/")[2]
        before = client.get(path).json()["plan"]["objective"]
        press(page, "Add a stop")
        fill(page, **{key: str(part) for key, part in town.at(1, 3, "Kiosk").items()})
        quote = page.locator("#price .good").inner_text()
        assert "Kiosk" in submit(page)
        page.reload()
        page.locator("#lists .van").first.wait_for()
        settle(page)
        look(page, option)
        plan = client.get(path).json()["plan"]
        assert plan["objective"] - before <= float(quote[1:].split()[0]) + 0.01
        assert "straight line" not in page.locator("#cautions").inner_text()
        lines = [one for one in plan["view"]["map"]["features"] if one["properties"]["role"] == "route"]
        assert len(lines[0]["geometry"]["coordinates"]) > len(plan["board"]["days"][0]["calls"])
        assert bool(plan["view"]["map"].get("streets")) == (option == "roads")
        assert b"trkpt" in download(page, "gpx")
