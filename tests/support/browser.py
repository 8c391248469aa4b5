import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright


@contextmanager
def browser_at(url, **options):
    """A page in the system's Chromium. A console error or a request elsewhere fails the test."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    expect.set_options(timeout=90_000)
    faults = []

    def only_here(route):
        if route.request.url.startswith(url):
            route.continue_()
        else:
            faults.append(f"a request for {route.request.url}")
            route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium)
        page = browser.new_page(**options)
        page.set_default_timeout(90_000)
        page.route("**/*", only_here)
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: (faults.append("a script ran"), dialog.dismiss()))
        page.goto(url)
        yield page
        browser.close()
    assert not faults
