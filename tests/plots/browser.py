"""Headless Chromium that can reach only the page under test."""

import contextlib

from playwright.sync_api import sync_playwright

from tests import needs

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MODELS = "(type) => Bokeh.documents.flatMap(d => [...d.all_models]).filter(m => m.type == type)"
IMAGE = f"({MODELS})('ColumnDataSource').find(source => 'image' in source.data).data"


@contextlib.contextmanager
def visit(address):
    """The page, once it is drawn. Asking for anything else, or any error in it, fails the test."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=needs.program("chromium"), args=QUIET)
        page, faults = browser.new_page(viewport={"width": 1200, "height": 900}), []

        def only_its_own(route):
            if route.request.url.startswith(address):
                route.continue_()
            else:
                faults.append(route.request.url)
                route.abort()

        page.set_default_timeout(120_000)
        page.route("**/*", only_its_own)
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(address)
        page.wait_for_function("window.Bokeh?.documents.length && Bokeh.documents.every(d => d.is_idle)")
        yield page
        assert faults == []
