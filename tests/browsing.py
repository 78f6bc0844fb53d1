"""A real browser for the tests of reports and of the local page."""

import os
import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest

PROGRAMS = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "microsoft-edge")
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
LAPTOP, PHONE = {"width": 1280, "height": 800}, {"width": 390, "height": 844}
# Long enough for a first solve, which compiles the kernels, on a busy machine.
PATIENCE_MS = 400_000


@contextmanager
def browser():
    program = os.environ.get("OCP_BROWSER") or next(filter(None, map(shutil.which, PROGRAMS)), None)
    if program is None:
        note = "no browser: install Chromium, or name one in OCP_BROWSER, to run the browser tests"
        (pytest.fail if os.environ.get("OCP_REQUIRE_BROWSER") else pytest.skip)(note)
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=30_000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@contextmanager
def tab(browser, address, viewport=LAPTOP, **options):
    """Fails at its end if a script broke or opened a dialog, or if anything asked for another address."""
    context, faults = browser.new_context(viewport=viewport, **options), []

    def is_elsewhere(url):
        return urlsplit(url)[:2] != urlsplit(address)[:2]

    context.route(is_elsewhere, lambda route: (faults.append(route.request.url), route.abort()))
    page = context.new_page()
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    page.on("console", lambda line: "Content Security Policy" in line.text and faults.append(line.text))
    page.goto(address)
    try:
        yield page
    finally:
        context.close()
    assert faults == []


def spot(page, lon, lat):
    """Where a place is on the screen, by the map's own transform."""
    page.locator(".map svg").scroll_into_view_if_needed()
    script = """([lon, lat]) => {
        const [lon0, lat0, east, south] = document.querySelector(".map").dataset.origin.split(" ").map(Number);
        const point = new DOMPoint((lon - lon0) * east, (lat - lat0) * south);
        const { x, y } = point.matrixTransform(document.querySelector(".map svg").getScreenCTM());
        return [x, y];
    }"""
    return page.evaluate(script, [lon, lat])


def is_wider_than_the_screen(page):
    return page.evaluate("document.documentElement.scrollWidth > innerWidth")
