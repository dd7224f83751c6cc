"""Chromium, for tests of the web page."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

QUIET = ["background-networking", "component-update", "sync", "quic"]
expect.set_options(timeout=15_000)


@contextmanager
def chromium():
    """Start Chromium, or skip the test if it is not installed."""
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        flags = [*(f"--disable-{each}" for each in QUIET), "--no-first-run"]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@contextmanager
def visit(browser, service, refusals=(), **options):
    """Open the page, and fail on any error or foreign request. ``refusals`` are the statuses that the test provokes."""
    with browser.new_context(**options) as context:
        page, requests, errors = context.new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("dialog", lambda dialog: dialog.accept() if dialog.type == "confirm" else errors.append(dialog.message))
        page.goto(service.url)
        yield page
    assert [url for url in requests if not url.startswith(f"{service.url}/")] == []
    assert [error for error in errors if not any(f"status of {status}" in error for status in refusals)] == []


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()
