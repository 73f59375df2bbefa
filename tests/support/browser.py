"""Opens a report in headless Chromium, goes through its tabs, and fails on any error or request."""

import shutil
from types import SimpleNamespace

import pytest
from playwright.sync_api import sync_playwright

CHROMIUM = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
_DRAWN = ".chart .trace path"


def opened(path):
    if not CHROMIUM:
        pytest.skip("needs Chromium")
    faults = []
    charts = []
    labels = set()
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page()
        page.on("console", lambda said: faults.append(said.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on(
            "request", lambda request: request.url == path.as_uri() or faults.append(request.url)
        )
        page.goto(path.as_uri())
        for section in page.locator("section:has(.chart)").all():
            charts.append(section.get_attribute("id"))
            for tab in section.locator(".tabs button").all() or [None]:
                if tab:
                    tab.click()
                section.locator(_DRAWN).first.wait_for(state="attached", timeout=10_000)
                labels.update(section.locator("svg text").all_text_contents())
        text = page.locator("body").inner_text()
    assert faults == []
    return SimpleNamespace(text=text, charts=charts, labels=labels)
