"""The console's page, in Chromium."""

import json
import re
import subprocess

import psutil
import pytest
from playwright.sync_api import expect

from shipems.terminal.watch import REASONS
from tests.controller.service.rig import BATTERY, SCRIPT, TOKEN, Rig, ask, own_environment, small_ship
from tests.shipems.console.page import alert, drawn, give_order, press, rehearse, source
from tests.support import free_endpoint, running, wait_for

A_REASON = re.compile("|".join(REASONS.values()))


def test_the_ring_sheds_with_a_reason_splits_and_takes_nothing_from_a_stale_page(page):
    words = "demo", "--live", "--example", "ring"
    with running(*words, stdout=subprocess.PIPE, text=True, env=own_environment()) as demo:
        page.goto(next(line.split()[1] for line in demo.stdout if line.startswith("Console: ")))
        generator, banner = drawn(page, "main1"), page.locator("#stale")
        expect(generator).to_contain_text("% load")
        expect(banner).to_be_hidden()

        # The plan sheds a few loads from the start, to charge for the first peak.
        expect(page.locator("#basis")).to_contain_text("Optimal")
        shed = page.locator("#shed-loads .shed > :first-child")
        before = set(shed.all_text_contents())
        press(page, "Trip main1")
        expect(generator).to_contain_text("OFFLINE")
        expect(alert(page, "main1 has tripped")).to_contain_text(re.compile(r"Controller.+is shed.+Watch.+"))
        load = min(wait_for(lambda: set(shed.all_text_contents()) - before))
        expect(page.locator("#shed-loads li", has_text=load)).to_contain_text(A_REASON)
        expect(page.locator(f'#diagram .shed[data-id="{load}"]')).to_be_visible()
        for curve in ("#power-chart .served", "#soc-chart .battery"):
            for when in ("past", "planned"):
                expect(page.locator(f"{curve}.{when}")).to_have_attribute("d", re.compile(r"^M\S+ \S+ "))
        press(page, "Restore main1")
        press(page, "Trip tie34")
        press(page, "Trip tie12")
        expect(generator).to_contain_text("% load")
        expect(page.locator("#split")).to_have_text("The ship is split into 2 islands")
        expect(page.locator("#islands b")).to_have_text(["Island A: zone1, zone4", "Island B: zone2, zone3"])
        expect(page.locator('[data-bus="zone4"]')).to_contain_text("island A")
        expect(alert(page, re.compile("tie.. ")).locator(".followers", has_text="split")).to_be_visible()

        [controller] = [
            each for each in psutil.Process(demo.pid).children() if "controller" in each.cmdline()
        ]
        press(page, "Change mode…")
        controller.suspend()
        expect(banner).to_contain_text(re.compile(r"STALE DATA\s+Nothing from the controller"))
        expect(banner).to_be_in_viewport()
        expect(page.locator("#mode-form .stale-note")).to_contain_text("out of date")
        expect(page.locator(".acts:enabled")).to_have_count(0)
        sent = []
        page.on("request", lambda asked: asked.method == "POST" and sent.append(asked.url))
        page.locator("#mode-form").evaluate("form => form.requestSubmit()")
        expect(page.locator("#mode-form .error")).to_contain_text("out of date")
        assert not sent
        controller.resume()
        expect(page.get_by_role("button", name="Confirm")).to_be_enabled()
    expect(banner).to_contain_text("The console has been unreachable")


def test_names_stay_text_a_frozen_meter_is_left_out_and_each_change_of_mode_is_signed(page, tmp_path):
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

        expect(page.get_by_role("button", name="order")).to_have_count(0)

        press(page, "Unlock…")
        page.get_by_label("Operator token").fill("not the token")
        press(page, "Unlock")
        expect(page.locator("#unlock-form .error")).to_have_text("That is not the operator token.")
        page.get_by_label("Operator token").fill(TOKEN)
        page.get_by_label("Your name").fill("=2/E <b>")
        press(page, "Unlock")
        rehearse(page, "meter_freeze", "g1")
        give_order(page, SCRIPT, "shed")
        expect(page.locator("#orders li")).to_contain_text(f"{SCRIPT}: shedby =2/E <b> at the console at 00:")
        expect(page.locator("#log tr", has_text=SCRIPT)).to_contain_text("=2/E <b>")
        assert page.locator("body script, img, #log b").count() == 0
        expect(source(page, "g1")).to_contain_text("meter fault")
        expect(page.locator("#generation")).to_have_text("4.00 MW")
        expect(page.locator("#served")).to_have_text("4.00 MW")
        wait_for(
            lambda: (
                json.loads(ask(port, "/state").text)["history"][-1]["generator_mw"]
                == pytest.approx(4, abs=0.01)
            )
        )
        press(page, "End the faults of g1")
        give_order(page, SCRIPT, "auto")
        expect(page.locator("#served")).to_have_text("8.00 MW")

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
        expect(page.locator("#mode-by")).to_contain_text("set by =2/E <b> at the console at 00:")

        plant.terminate()
        expect(page.locator("#stale")).to_contain_text("telemetry from the plant has stopped")
        expect(page.locator("#alarms .holds .head .text")).to_have_text(
            [re.compile("elemetry"), "g2 has tripped"]
        )
        (mission := tmp_path / "cruise.csv").write_text(
            f"time_s,mode,pump,{SCRIPT}\n0,cruise,4,4\n60,cruise,4,4\n"
        )
        rig.start("plant", "--mission", mission, "--repeat")
        expect(page.locator("#mode-now")).to_contain_text("Mode cruise set by the plant")


def test_400_loads_with_an_open_tie_and_a_failed_board_fit_a_tablet_and_each_can_be_found(page, tmp_path):
    buses = [f"zone{number}" for number in range(4)]
    ship = small_ship(0.5) | {"storage": []}
    ship["generator"] = [{"id": f"g-{bus}", "bus": bus, "max_mw": 10.0} for bus in buses]
    ship["line"] = [
        {"id": f"tie{at}", "from": buses[at], "to": buses[at + 1], "max_mw": 9.0} for at in range(3)
    ]
    ship["load"] = [
        {"id": f"load{at:03}", "bus": buses[at % 4], "rated_mw": 0.05, "weight": 1.0} for at in range(400)
    ]
    ship["control"]["frequency_hz"] = 60
    ship["line"][0] |= {"close_s": 1, "open_in": ["cruise"]}
    ship["load"][3] |= {"alternate_bus": "zone2"}
    (events := tmp_path / "events.csv").write_text("time_s,event,target\n1,trip,zone3\n")
    with Rig(tmp_path, ship) as rig:
        rig.start("controller", "--policy", "rules")
        rig.start_plant("--events", events, "--plant", "dynamic")
        page.goto(f"http://127.0.0.1:{rig.start_console()}/")
        expect(page.locator('[data-bus="zone3"]')).to_contain_text("FAILED")
        expect(drawn(page, "tie0")).to_have_class("tie off open")
        expect(drawn(page, "load003")).to_have_class(["load on", "load spare"])
        expect(page.locator("#islands li")).to_contain_text(
            [*[re.compile(r"(59|60)\.\d\d Hz · load")] * 2, "DARK"]
        )
        expect(page.locator("#diagram .load.fault")).to_have_count(99)
        expect(page.locator("#read-only")).to_be_visible()
        for width, height in ((1366, 768), (820, 1180)):
            page.set_viewport_size({"width": width, "height": height})
            expect(page.locator("#diagram .load.on")).to_have_count(301)
            page.locator("#diagram svg").scroll_into_view_if_needed()
            expect(page.locator("#diagram svg")).to_be_in_viewport(ratio=1)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        page.locator('[data-id="load399"]').click()
        expect(page.locator("#detail")).to_contain_text("load399 on zone3 · bus is dark")
        page.keyboard.press("Home")
        page.keyboard.press("ArrowRight")
        expect(page.locator("#detail")).to_contain_text("g-zone1 on zone1")
        expect(page.locator("#diagram [tabindex='0']")).to_have_count(1)
        page.get_by_label("Filter loads").fill("load39")
        expect(page.locator("#loads tr:visible")).to_have_count(10)
