"""Programs that some tests need. Without one they skip, except in CI, where they fail."""

import os
import shutil
from contextlib import contextmanager

import pytest


def need_program(*names):
    """The path of the first of these that is installed."""
    found = next(filter(None, map(shutil.which, names)), None)
    if found is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this test needs {names[0]} on the PATH")
    return found


@contextmanager
def launch_chromium():
    """Only one can be open at a time, so a fixture that holds it must not outlive its module."""
    chromium = need_program("chromium", "chromium-browser")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)
