"""A watch on the workboat, in Chromium, through a bridge and a keyed pair of controllers."""

import csv
import re
import tomllib
from contextlib import closing

import pytest
from playwright.sync_api import expect

from shipems.examples import example_ship_text
from shipems.processes.rehearsal import chain_arguments
from shipems_protocol.bus.keygen import make_keys
from tests.controller.service.rig import TOKEN, Rig
from tests.shipems.console.page import (
    DESK,
    TABLET,
    alert,
    drawn,
    give_order,
    open_page,
    press,
    rehearse,
    source,
)
from tests.shipems.pair.rig import Computer
from tests.support import SHIPEMS, free_endpoint, free_port, wait_for

TIME = r"\d\d:\d\d:\d\d"


def brisk_workboat():
    ship = tomllib.loads(example_ship_text("workboat"))
    ship["control"] |= {"period_s": 0.5, "frequency_hz": 60}
    for unit in ship["generator"]:
        unit |= {"start_s": 1, "ramp_kw_s": 200}
    ship["generator"].append({"id": "quay", "kind": "shore", "max_kw": 50, "initial_online": False})
    return ship


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    folder = tmp_path_factory.mktemp("watch")
    with Rig(folder, brisk_workboat()) as rig:
        make_keys(keys := folder / "keys", [("bridge", False), ("console", False)])
        flags = "--policy", "rules", "--keys", keys / "controller", "--name"
        rig.computers = {
            name: rig.enter_context(closing(Computer(folder / name, rig.ship_path, *flags, name)))
            for name in "ab"
        }
        rig.endpoints = [word for computer in rig.computers.values() for word in computer.addresses]
        (mission := folder / "mission.csv").write_text(
            "time_s,mode,port (kW),stbd (kW),bow (kW),steering (kW),winch (kW),hotel (kW)\n"
            + "".join(f"{time_s},transit,100,100,0,20,0,80\n" for time_s in (0, 600))
        )
        for_plant, for_bridge = chain_arguments("gtnet", folder, rig.ship_path, mission)
        control, rig.port = free_endpoint(), free_port()
        rig.console_flags = [
            *("--listen", f"127.0.0.1:{rig.port}", "--keys", keys / "console"),
            *("--token-file", rig.token_file(), "--plant-control", control),
        ]
        rig.console = rig.start("console", *rig.console_flags)
        rig.start("bridge", *for_bridge, "--keys", keys / "bridge")
        wait_for(lambda: all("controller ready" in computer.log for computer in rig.computers.values()))
        plant = "plant", "--ship", rig.ship_path, "--mission", mission, "--repeat", "--speed", "4"
        rig.spawn("plant", [*SHIPEMS, *plant, "--control", control, "--report-limits", *for_plant])
        rig.console_port()
        yield rig


@pytest.fixture(scope="module")
def page(browser, rig):
    with open_page(browser) as page:
        page.goto(f"http://127.0.0.1:{rig.port}/#token={TOKEN}")
        expect(page.locator("#served")).to_have_text("300 kW")
        yield page


def acknowledge(page, words):
    alert(page, words).get_by_role("button", name="Acknowledge").click()


def test_a_fresh_page_says_why_a_set_runs_and_what_is_in_hand(page):
    expect(source(page, "dg1").locator(".why")).to_have_text(re.compile(r"\w+ \w+"))
    expect(source(page, "quay")).to_contain_text("unplugged")
    expect(page.locator("#diagram .fault")).to_have_count(0)
    expect(page.locator("#islands")).to_contain_text(re.compile(r"load 300 kW · \d+ kW more available"))
    expect(page.locator("#worst-loss")).to_contain_text(re.compile("dg1|battery"))
    expect(page.locator("#loads tr", has_text="port").locator(".drives")).to_have_text(re.compile(r"\d+ kW"))


def test_a_set_that_failed_to_start_shows_its_wait(page):
    rehearse(page, "fail_start", "harbour_set")
    expect(page.locator("#faults")).to_contain_text("harbour_set")
    give_order(page, "harbour_set", "start")
    expect(alert(page, "harbour_set did not start")).to_be_visible()
    expect(source(page, "harbour_set")).to_contain_text(re.compile(r"under way; may be tried again in \d"))
    press(page, "End the faults of harbour_set")
    expect(source(page, "harbour_set")).to_contain_text(re.compile(r"running|tried again in \d"))
    give_order(page, "harbour_set", "out_of_service")
    acknowledge(page, "harbour_set did not start")


def test_an_order_given_by_keyboard_shows_on_its_device_until_it_is_given_back(page):
    page.locator("#diagram [tabindex='0']").focus()
    for key in ("Home", "ArrowRight", "Enter", "ArrowDown", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#answer")).to_have_text("Accepted for dg2: start.")
    expect(source(page, "dg2")).to_contain_text(
        re.compile(f"running.*ordered to run by the console at {TIME}")
    )
    expect(drawn(page, "dg2").locator(".hand")).to_be_visible()
    give_order(page, "steering", "shed")
    expect(page.locator("#order-form .error")).to_contain_text(re.compile("Refused: .*vital"))
    press(page, "Cancel")
    press(page, "Give dg2 back")
    press(page, "Confirm")
    expect(drawn(page, "dg2").locator(".hand")).to_be_hidden()


def test_each_trip_has_its_own_times_and_stays_until_cleared_and_acknowledged(page):
    tripped = "dg2", "dg3", "battery"
    for name in tripped:
        press(page, f"Trip {name}")
        expect(alert(page, name)).to_have_class("alarm holds waits")
    expect(page.locator("#faults li")).to_have_count(3)
    expect(alert(page, "dg2").locator(".head .priority")).to_have_css("animation-name", "flash")
    for width in (820, 768):
        page.set_viewport_size(TABLET | {"width": width})
        page.evaluate("scrollTo(0, 0)")
        for name in tripped:
            expect(alert(page, name)).to_be_in_viewport(ratio=0.99)
        assert page.locator("html, .scroll").evaluate_all(
            "all => all.every(it => it.scrollWidth <= it.clientWidth)"
        )
    page.set_viewport_size({"width": 360, "height": 640})
    expect(page.locator("#more-alerts")).to_contain_text("more below")
    page.set_viewport_size(DESK)

    acknowledge(page, "dg3")
    expect(alert(page, "dg3").locator(".head .priority")).to_have_css("animation-name", "none")
    expect(page.locator("#alarms > .alarm .head .text")).to_contain_text(["battery", "dg2", "dg3"])
    for name in tripped:
        press(page, f"Restore {name}")
    expect(alert(page, "dg3")).to_have_count(0)
    times = [alert(page, name).locator(".head .times") for name in ("dg2", "battery")]
    for each in times:
        expect(each).to_have_text(re.compile(f"raised {TIME} · cleared {TIME}"))
    assert times[0].text_content() != times[1].text_content()
    for name in ("dg2", "battery"):
        acknowledge(page, name)
        expect(alert(page, name)).to_have_count(0)


def test_a_derated_set_shows_what_is_in_hand_and_what_is_being_done(page):
    rehearse(page, "derate", "dg1", 30)
    expect(page.locator("#faults")).to_contain_text(re.compile(rf"dg1: Derate.*30, since {TIME}"))
    expect(source(page, "dg1")).to_contain_text("135 kW (reported)")
    expect(page.locator("#generation-note")).to_contain_text(re.compile(r"of \d+5 kW in hand"))
    expect(alert(page, "dg1").locator(".head .doing")).to_contain_text("The load is on")
    press(page, "End the faults of dg1")
    expect(page.locator("#faults")).to_be_hidden()


def test_orders_alerts_and_the_log_outlast_the_active_controller_and_the_console(page, rig):
    give_order(page, "dg3", "out_of_service")
    expect(drawn(page, "dg3")).to_contain_text("out of service")
    press(page, "Trip battery")
    times = alert(page, "battery").locator(".head .times")
    raised = times.text_content()
    expect(page.locator("#controllers")).to_contain_text("is ready")
    active = re.search("Active: (.)", page.locator("#controllers").text_content())[1]
    rig.computers[active].suffer("kill")
    expect(page.locator('#log [data-kind="changeover"]').first).to_contain_text("Command passed")
    page.get_by_label("Kinds to show").select_option("Orders")
    page.get_by_label("Filter the log").fill("DG3")
    expect(page.locator("#log tr")).to_have_text([re.compile("dg3 is taken out of service.*by the console")])
    history = page.locator("#log").text_content()

    rig.console.terminate()
    expect(page.locator("#stale")).to_contain_text("unreachable")
    expect(page.locator("#controllers")).to_have_css("filter", "grayscale(1)")
    rig.start("console", *rig.console_flags)
    expect(page.locator("#stale")).to_be_hidden()
    page.reload()
    page.get_by_label("Kinds to show").select_option("Orders")
    page.get_by_label("Filter the log").fill("DG3")
    expect(page.locator("#log")).to_have_text(history)
    expect(times).to_have_text(raised)
    expect(source(page, "dg3")).to_contain_text("ordered out of service by the console")
    with page.expect_download() as saved:
        page.get_by_role("link", name="Save as CSV").click()
    rows = csv.DictReader(saved.value.path().read_text("utf-8-sig").splitlines())
    assert [(row["kind"], row["device"]) for row in rows] == [("order", "dg3")]
    acknowledge(page, "battery")
    expect(times).to_have_text(f"{raised} · acknowledged")
