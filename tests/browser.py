"""Opens pages in headless Chromium. A test module takes the fixtures with

from tests.browser import chromium, open_page  # noqa: F401
"""

import os
import shutil
from dataclasses import dataclass, field
from typing import Any

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome", "chrome")
# Without these, Chromium itself calls its maker's servers.
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
_DRAWN = """() => !document.body.hasAttribute("aria-busy")
    && [...document.querySelectorAll(".plot")].every(plot => plot.querySelector(".main-svg"))"""
_PATIENCE_MS = 180_000


@dataclass
class Visit:
    page: Any
    errors: list[str] = field(default_factory=list)
    requests: list[str] = field(default_factory=list)
    """For anything but the page itself."""

    def wait_until_drawn(self):
        self.page.wait_for_function(_DRAWN)

    def assert_sound(self):
        """Every plot shows something, nothing went wrong, and nothing was fetched."""
        marks = self.page.locator(".plot").evaluate_all(
            "plots => plots.map(plot => plot.querySelectorAll('.plot .js-line, .plot .point, .hm image').length)"
        )
        assert marks
        assert all(marks), marks
        assert (self.errors, self.requests) == ([], [])


def find_chromium():
    return next(filter(None, map(shutil.which, _NAMES)), None)


def launch(playwright):
    return playwright.chromium.launch(executable_path=find_chromium(), args=_FLAGS)


def visit(context, path):
    seen, address = Visit(context.new_page()), path.resolve().as_uri()
    context.set_default_timeout(_PATIENCE_MS)

    def on_request(route):
        if route.request.url == address:
            route.continue_()
        else:
            seen.requests.append(route.request.url)
            route.abort()

    seen.page.route("**/*", on_request)
    seen.page.on("console", lambda message: message.type == "error" and seen.errors.append(message.text))
    seen.page.on("pageerror", lambda error: seen.errors.append(str(error)))
    seen.page.goto(address)
    seen.wait_until_drawn()
    return seen


# Not for the whole session: Playwright keeps an event loop running, and other tests need there to be none.
@pytest.fixture(scope="module")
def chromium():
    if not find_chromium():
        (pytest.fail if os.environ.get("PUMPFLEX_NEEDS_BROWSER") else pytest.skip)("there is no Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = launch(playwright)
        yield browser
        browser.close()


@pytest.fixture
def open_page(chromium):
    """Opens a file, with Playwright's options for a context, and returns the `Visit` once its plots are drawn."""
    contexts = []

    def open_(path, **options):
        contexts.append(chromium.new_context(**options))
        return visit(contexts[-1], path)

    yield open_
    for context in contexts:
        context.close()
