import pytest

from tests.browser import launch_chromium
from tests.shipems.console.page import open_page


@pytest.fixture(scope="module")
def browser():
    with launch_chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with open_page(browser) as page:
        yield page
