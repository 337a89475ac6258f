"""The console's page, in Chromium."""

import re
import subprocess

import psutil
import pytest
from playwright.sync_api import expect

from shipems.terminal.watch import REASONS
from tests.browser import launch_chromium
from tests.controller.service.rig import BATTERY, SCRIPT, TOKEN, Rig, own_environment, small_ship
from tests.support import free_endpoint, running, wait_for

PATIENCE_MS = 60_000
A_REASON = re.compile("|".join(REASONS.values()))
expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="module")
def browser():
    with launch_chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    """The test fails if the page's script errs, or if it asks another machine for anything."""
    page, trouble = browser.new_page(viewport={"width": 1366, "height": 768}), []
    page.set_default_timeout(PATIENCE_MS)
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("request", lambda asked: asked.url.startswith("http://127.0.0.1:") or trouble.append(asked.url))
    yield page
    page.close()
    assert not trouble


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_demo_sheds_with_a_reason_after_a_trip_and_goes_stale_when_the_controller_stops(page):
    with running("demo", "--live", stdout=subprocess.PIPE, text=True, env=own_environment()) as demo:
        page.goto(next(line.split()[1] for line in demo.stdout if line.startswith("Console: ")))
        generator, banner = page.locator('#diagram [data-id="main1"]'), page.locator("#stale")
        expect(generator).to_contain_text("% load")
        expect(banner).to_be_hidden()

        # The plan sheds a few loads from the start, to charge for the first peak.
        expect(page.locator("#basis")).to_contain_text("Optimal")
        shed = page.locator("#shed-loads .shed > :first-child")
        before = set(shed.all_text_contents())
        press(page, "Trip main1")
        expect(generator).to_contain_text("OFFLINE")
        expect(page.locator("#alarms .fault", has_text="Out of service: main1")).to_be_visible()
        load = min(wait_for(lambda: set(shed.all_text_contents()) - before))
        expect(page.locator("#shed-loads li", has_text=load)).to_contain_text(A_REASON)
        expect(page.locator(f'#diagram .shed[data-id="{load}"]')).to_be_visible()
        for curve in ("#power-chart .served", "#soc-chart .battery"):
            for when in ("past", "planned"):
                expect(page.locator(f"{curve}.{when}")).to_have_attribute("d", re.compile(r"^M\S+ \S+ "))
        press(page, "Restore main1")
        expect(generator).to_contain_text("% load")

        [controller] = [
            each for each in psutil.Process(demo.pid).children() if "controller" in each.cmdline()
        ]
        controller.suspend()
        expect(banner).to_contain_text(re.compile(r"STALE DATA\s+Nothing from the controller"))
        expect(banner).to_be_in_viewport()
        expect(page.get_by_role("button", name="Trip aux1")).to_be_disabled()
        controller.resume()
        expect(banner).to_be_hidden()
    expect(banner).to_contain_text("The console has been unreachable")


def test_names_stay_text_and_the_operator_unlocks_and_changes_the_mode(page, tmp_path):
    with Rig(tmp_path, small_ship(0.2, "<img src=x>")) as rig:
        control = free_endpoint()
        rig.start("controller", "--policy", "rules")
        port = rig.start_console("--token-file", rig.token_file(), "--plant-control", control)
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#stale")).to_contain_text("waiting for the plant's telemetry")
        expect(page.locator("#served")).to_have_text("–")
        plant = rig.start_plant("--control", control)
        expect(page.locator("#served")).to_have_text("8.00 MW")
        expect(page.locator("#simulator")).to_be_hidden()

        press(page, "Unlock…")
        page.get_by_label("Operator token").fill("not the token")
        press(page, "Unlock")
        expect(page.locator("#unlock-form .error")).to_have_text("That is not the operator token.")
        page.get_by_label("Operator token").fill(TOKEN)
        press(page, "Unlock")
        press(page, "Trip g2")
        shed = page.locator("#shed-loads li > :first-child")
        expect(shed).to_have_text([SCRIPT])
        expect(page.locator("#loads td:first-child")).to_have_text(["pump", SCRIPT])
        expect(page.locator("#diagram .source .name").last).to_have_text(BATTERY)
        expect(page).to_have_title("<img src=x> · shipems")
        assert page.locator("body script, img").count() == 0

        press(page, "Change mode…")
        page.get_by_label("New mode").select_option("battle")
        press(page, "Confirm")
        expect(shed).to_have_text(["pump"])
        plant.terminate()
        expect(page.locator("#stale")).to_contain_text("telemetry from the plant has stopped")


def test_400_loads_fit_a_laptop_and_a_tablet_and_each_can_be_found(page, tmp_path):
    buses = [f"zone{number}" for number in range(4)]
    ship = small_ship(0.5) | {"storage": []}
    ship["generator"] = [{"id": f"g-{bus}", "bus": bus, "max_mw": 10.0} for bus in buses[:3]]
    ship["line"] = [
        {"id": f"tie{at}", "from": buses[at], "to": buses[at + 1], "max_mw": 9.0} for at in range(3)
    ]
    ship["load"] = [
        {"id": f"load{at:03}", "bus": buses[at % 4], "rated_mw": 0.05, "weight": 1.0} for at in range(400)
    ]
    (events := tmp_path / "events.csv").write_text("time_s,event,target\n0,trip,tie2\n")
    with Rig(tmp_path, ship) as rig:
        rig.start("controller", "--policy", "rules")
        rig.start_plant("--events", events)
        page.goto(f"http://127.0.0.1:{rig.start_console()}/")
        expect(page.locator('[data-bus="zone3"]')).to_contain_text("DARK")
        expect(page.locator("#diagram .load.fault")).to_have_count(100)
        expect(page.locator("#read-only")).to_be_visible()
        for width, height in ((1366, 768), (820, 1180)):
            page.set_viewport_size({"width": width, "height": height})
            expect(page.locator("#diagram .load.on")).to_have_count(300)
            expect(page.locator("#diagram svg")).to_be_in_viewport(ratio=1)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.locator('[data-id="load399"]').click()
        expect(page.locator("#detail")).to_contain_text("load399 on zone3 · bus is dark")
        page.get_by_label("Filter loads").fill("load39")
        expect(page.locator("#loads tr:visible")).to_have_count(10)
