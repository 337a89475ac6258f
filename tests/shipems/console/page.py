"""A browser, and the console's page as the engineer on watch works it."""

from contextlib import contextmanager

from playwright.sync_api import expect

PATIENCE_MS = 60_000
DESK, TABLET = {"width": 1366, "height": 768}, {"width": 820, "height": 1180}
expect.set_options(timeout=PATIENCE_MS)


@contextmanager
def open_page(browser):
    """The test fails if the page's script errs, or if it asks another machine for anything."""
    page, trouble = browser.new_page(viewport=DESK), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("request", lambda asked: asked.url.startswith("http://127.0.0.1:") or trouble.append(asked.url))
    try:
        yield page
    finally:
        page.close()
    assert not trouble


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def give_order(page, device, order):
    press(page, "Give an order…")
    page.locator("#order-device").select_option(device)
    page.locator("#order-kind").select_option(order)
    press(page, "Confirm")


def rehearse(page, event, device, value=None):
    press(page, "Rehearse a fault…")
    page.locator("#event-kind").select_option(event)
    page.locator("#event-target").select_option(device)
    if value is not None:
        page.locator("#event-value").fill(str(value))
    press(page, "Send")


def alert(page, words):
    """The one whose own line has these words, with all that stands under it."""
    return page.locator("#alarms > li", has=page.locator(".head .text", has_text=words))


def source(page, name):
    return page.locator("#sources tr", has=page.locator("td:first-child", has_text=name))


def drawn(page, name):
    return page.locator(f'#diagram [data-id="{name}"]')
