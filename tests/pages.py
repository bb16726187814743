"""Drives the page in Chromium. With SCREENSHOTS=FOLDER, each screen that a test looks at is saved there."""

import io
import os
import re
from contextlib import contextmanager
from pathlib import Path

import openpyxl
from playwright.sync_api import expect

SIZES = {"desktop": {"width": 1280, "height": 800}, "phone": {"width": 390, "height": 844}}
NOT_PLAIN = re.compile(r"--[a-z]|\w\[\d|Traceback|Error\b|\bundefined\b|\bnull\b|\bNaN\b|\bfalse\b|\[object")
expect.set_options(timeout=120_000)  # a first solve may have to compile


@contextmanager
def opened(browser, client, size="desktop", fragment="", others=()):
    """Also requires that no script fails, no policy is broken, and only documented routes are called."""
    faults, calls = [], []
    routes = [re.sub(r"\{\w+\}", "[^/]+", path) for path in client.get("/openapi.json").json()["paths"]]
    with browser.new_context(viewport=SIZES[size], is_mobile=size == "phone", has_touch=size == "phone") as context:
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(f"{error} {error.stack}"))
        page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
        page.on("request", lambda sent: calls.append(sent.url.partition("?")[0]))
        page.goto(f"{client.base_url}/{fragment}")
        try:
            yield page
        finally:
            assert not faults
        assert page.title() == "agileopt"
    allowed = re.escape(str(client.base_url)) + f"({'|'.join(routes)}|/|/page/.*)|blob:.*|data:.*"
    assert [url for url in calls if not (re.fullmatch(allowed, url) or url.startswith(tuple(others)))] == []


def settle(page):
    expect(page.locator("body")).to_have_attribute("aria-busy", "false")


def press(page, name, within="body"):
    page.locator(within).get_by_role("button", name=name, exact=True).click()
    settle(page)


def go(page, screen):
    page.get_by_role("link", name=screen, exact=True).click()
    page.locator({"Plans": "#problems", "Data": "#accept", "Plan": "#score"}[screen]).wait_for()
    settle(page)


def look(page, name):
    assert page.locator("#failure").is_hidden(), page.locator("#failure").inner_text()
    width = page.viewport_size["width"]
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{width}-{name}.png"), full_page=bool(os.environ.get("WHOLE_PAGES")))
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert not NOT_PLAIN.findall(page.locator("main").inner_text())


def start(page, problem, files="Small example"):
    page.locator(f"[value={problem}]").check()
    if isinstance(files, str):
        press(page, files)
    else:
        page.set_input_files("#files", files)
    page.locator("#accept").wait_for()
    settle(page)


def solve(page):
    page.locator("#seconds").evaluate("menu => menu.value = 60")  # so that only Stop ends it
    page.locator("#accept").click()
    expect(page.locator("#status")).to_contain_text(re.compile("Searching, |after"))
    page.locator("#stop").dispatch_event("click")  # a proof of optimality may have hidden it
    settle(page)


def row(page, label):
    return page.locator("#lists button.row").filter(has=page.get_by_text(label, exact=True))


def act(page, label, action, within="#lists"):
    """Select a row, and press one of its actions."""
    if (
        own := page.locator(within).locator("button.row").filter(has=page.get_by_text(label, exact=True)).first
    ).get_attribute("aria-pressed") != "true":
        own.click()
    press(page, action, "#dock")
    return page.locator("#changed").inner_text()


def fill(page, **fields):
    for name, value in fields.items():
        page.locator(f"#dock [name={name}]").fill(value)


def submit(page, **fields):
    fill(page, **fields)
    page.locator("#dock .primary").click()
    settle(page)
    return page.locator("#changed").inner_text()


def download(page, form):
    with page.expect_download() as started:
        page.locator("#downloads button", has_text=re.compile(rf"\.{form}$")).dispatch_event("click")
    settle(page)
    return started.value.path().read_bytes()


def days_on_screen(page):
    script = """vans => vans.map(van => [van.ariaLabel,
        [...van.querySelectorAll("li button.row")]
        .map(row => [row.querySelector(".label").textContent, row.querySelector("time").textContent])])"""
    return {van: stops for van, stops in page.locator("#lists .van").evaluate_all(script) if stops}


def sheet_rows(content, title):
    header, *rows = openpyxl.load_workbook(io.BytesIO(content))[title].values
    return [dict(zip(header, row, strict=True)) for row in rows]
