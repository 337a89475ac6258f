"""Sets that start and stop, and faults rehearsed from the page, in Chromium."""

from playwright.sync_api import expect

from tests.browser import launch_chromium
from tests.controller.service.rig import TOKEN, Rig, small_ship
from tests.support import free_endpoint

expect.set_options(timeout=60_000)


def test_a_rehearsed_fault_shows_in_each_sets_state_and_limit(tmp_path):
    ship = small_ship(0.2)
    standby = {"max_mw": 5.0, "start_s": 1.0, "initial_online": False}
    ship["generator"] += [
        {"id": "g3", **standby},
        {"id": "quay", "kind": "shore", "max_mw": 1.0, "initial_online": False},
    ]
    ship["load"] = ship["load"][:1]
    with Rig(tmp_path, ship) as rig, launch_chromium() as browser:
        control, page, errors = free_endpoint(), browser.new_page(), []
        page.set_default_timeout(60_000)
        page.on("pageerror", errors.append)
        rig.start("controller", "--policy", "rules")
        rig.start_plant("--control", control, "--report-limits")
        port = rig.start_console("--token-file", rig.token_file(), "--plant-control", control)
        page.goto(f"http://127.0.0.1:{port}/#token={TOKEN}")

        def row(name):
            return page.locator("#sources tr", has_text=name)

        def rehearse(event, device, percent=None):
            page.get_by_role("button", name="Rehearse a fault…").click()
            page.get_by_label("Event").select_option(event)
            page.get_by_label("Device").select_option(device)
            if percent:
                page.get_by_label("Rating left (%)").fill(percent)
            page.get_by_role("button", name="Send").click()

        expect(row("g3")).to_contain_text("standby")
        expect(row("quay")).to_contain_text("unplugged")
        expect(page.locator("#diagram .fault")).to_have_count(0)
        rehearse("fail_start", "g3")
        rehearse("derate", "g1", "20")
        expect(row("g1")).to_contain_text("(reported)")
        page.get_by_role("button", name="Trip g2").click()
        expect(page.locator('#diagram .fault[data-id="g3"]')).to_contain_text("FAILED")
        page.get_by_role("button", name="Plug in quay").click()
        expect(row("quay")).to_contain_text("online")
        assert not errors
