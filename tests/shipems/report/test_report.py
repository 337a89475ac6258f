from dataclasses import replace

import numpy as np
import pytest

from shipems.examples import example_ship
from shipems.playback.recorded_alarms import MAX_SPANS, RecordedAlarms
from shipems.report.page import write_report
from shipems.report.sources import load_runs
from shipems.report.tables import alarm_table, figure_table, island_table
from shipems.report.thinning import MAX_POINTS, thin_grid, thin_line
from shipems.studies.measures import operability_lost
from shipems_protocol.errors import InputError
from shipems_protocol.files.run_folder import write_run
from tests.browser import launch_chromium
from tests.shipems.studies.made_up import small_ship, steady_run
from tests.support import run_shipems


def figures(run):
    return dict(figure_table({"run": run})[1:])


def split_run():
    """Three buses in a row. The far line trips at 2 s, which leaves the bow dark, and the near one at 3 s."""
    tug = small_ship().model_dump(by_alias=True)
    ship = small_ship(
        storage=[tug["storage"][0], tug["storage"][1] | {"bus": "mid"}],
        load=[tug["load"][0], tug["load"][1] | {"bus": "bow"}],
        line=[
            {"id": "near", "from": "main", "to": "mid", "max_mw": 4.0},
            {"id": "far", "from": "mid", "to": "bow", "max_mw": 2.0},
        ],
    )
    run = steady_run(ship, 8, online=np.ones((8, 5), bool), frequency_hz=np.full((8, 3), 60.0))
    run.online[4:, 4] = run.online[6:, 3] = False
    run.frequency_hz[4:] = [0.0, 59.5, 59.5]
    run.line_mw[:4] = [2.0, -1.5]
    run.served[4:, 1] = 0.0
    run.storage_mw[:] = [1.0, -0.5]
    return run


def test_the_papers_faults_are_given_as_figures():
    run = steady_run(small_ship(), 4)
    run.storage_mw[:2] = [1.5, -1.0]
    run.soc[-1] = [0.1, 0.3]
    found = figures(run)
    assert found["Circulated within a kind"] == "1.0 MJ"
    assert found["SoC spread: mean / final"] == "0.050 / 0.200"
    assert found["SoC spread stays under 0.02"] == "never"
    assert found["Final SoC, battery"] == "0.10 to 0.30"
    run.soc[:] = [[0.5, 0.5], [0.4, 0.5], [0.5, 0.51], [0.5, 0.5]]
    assert figures(run)["SoC spread stays under 0.02"] == "from 1.0 s"


def test_operability_lost_adds_up_to_the_runs_own_figure():
    ship = example_ship()
    run = steady_run(ship, 4, modes=ship.modes)
    run.served[1:] = np.random.default_rng(0).uniform(size=(3, len(ship.loads)))
    run.demand_mw[2, :5] = 0.0
    assert operability_lost(run)[[0, -1]] == pytest.approx([0.0, 1 - run.operability])


def test_islands_dark_buses_and_line_loading_are_named():
    assert island_table({"a": split_run(), "b": split_run()})[2:] == [
        ["a, b", "2.0 s", "far", "bow | main + mid", "bow"],
        ["a, b", "3.0 s", "near, far", "bow | main | mid", "bow"],
    ]
    found = figures(split_run())
    assert (found["Highest line loading"], found["Most islands"]) == ("75% (far)", "3")
    assert found["Blackouts"].endswith("dark for 2.0 s") and found["Frequency"] == "59.50 to 60.00 Hz"


def test_charging_in_one_island_and_discharging_in_another_is_not_circulation():
    assert figures(split_run())["Circulated within a kind"] == "1.5 MJ"


def test_the_loss_against_fho_is_given_only_for_a_run_of_the_same_mission():
    fho, same, other = (steady_run(small_ship(), 4, notes={"policy": name}) for name in ("fho", "rho", "rho"))
    same.served[0] = other.demand_mw[0] = 0.0
    table = figure_table({"best": fho, "same": same, "other": other})
    assert ["Δf1 against best", "–", "+25.0000%", "–"] in table


def test_alarms_are_listed_from_raising_to_clearing_and_only_the_latest_are_kept():
    log = RecordedAlarms()
    for second in range(2 * MAX_SPANS + 5):
        log.note([] if second % 2 else [{"code": "soc", "text": f"at {second}"}], second, second * 10**9)
    log.interrupt()
    log.note([], 0.0, 0)
    table = alarm_table({"box": steady_run(small_ship(), 2, notes={"alarms": log})})
    assert table[1][-1].startswith("3 more")
    assert table[2] == ["box", "6.0 s", "1970-01-01 00:00:06", "1.0 s", "at 6"]
    assert table[-1][3] == "0.0 s, not cleared"


def test_thinning_a_long_run_keeps_a_single_peak_and_breaks_at_a_gap():
    time_s = np.arange(200_000) * 0.5
    time_s[150_000:] += 5000
    values = np.random.default_rng(0).uniform(1, 2, len(time_s))
    values[[12_345, 54_321]] = 9, -9
    x, y = thin_line(time_s, values, 0.5)
    assert len(x) < MAX_POINTS + 10
    assert (x[y == 9].tolist(), x[y == -9].tolist()) == ([12_345 / 2], [54_321 / 2])
    assert 75_000 < x[np.isnan(y)].item() < 80_000
    edges_s, grid = thin_grid(time_s, values[:, None], 0.5)
    cell = np.nanargmax(grid)
    assert grid[cell] == 9 and edges_s[cell] <= 12_345 / 2 < edges_s[cell + 1]


def test_a_long_run_of_400_loads_makes_a_small_page(tmp_path):
    loads = [{"id": f"load{n}", "rated_mw": 0.1, "weight": 1.0 + n, "vital": n == 399} for n in range(400)]
    run = steady_run(small_ship(load=loads), 10_000)
    run.served[::3, :300] = run.served[5, 399] = 0.0
    write_report({"big": run}, tmp_path / "big.html")
    write_report({"small": steady_run(small_ship(), 2)}, tmp_path / "small.html")
    page = (tmp_path / "big.html").read_text()
    assert len(page) - (tmp_path / "small.html").stat().st_size < 1e6
    assert '"(271 other loads)"' in page and '"load399"' in page


def test_runs_in_folders_of_one_name_get_different_labels(tmp_path):
    for folder in ("old/rho", "old/rules", "new/rho"):
        write_run(steady_run(small_ship(), 2), tmp_path / folder)
    runs, _ = load_runs([tmp_path / "old", tmp_path / "new/rho/trace.csv", tmp_path / "old/rho"])
    assert list(runs) == ["old/rho", "old/rules", "new/rho"]


@pytest.mark.parametrize("name", ["missing", "empty", "notes.txt", "other.mcap"])
def test_what_is_neither_run_nor_recording_is_refused_by_name(tmp_path, name):
    (tmp_path / "empty").mkdir()
    (tmp_path / "notes.txt").write_text("notes")
    (tmp_path / "other.mcap").write_text("notes")
    with pytest.raises(InputError, match=name):
        load_runs([tmp_path / name])


def test_the_command_writes_beside_the_run_and_replaces_a_page_only_when_asked(tmp_path):
    write_run(steady_run(small_ship(), 2), tmp_path / "run")
    page = tmp_path / "run/report.html"
    page.write_text("mine")
    refused = run_shipems("report", tmp_path / "run")
    assert (refused.returncode, page.read_text()) == (2, "mine") and "--force" in refused.stderr
    assert run_shipems("report", tmp_path / "run", "--force").returncode == 0
    assert "<h1>Tug</h1>" in page.read_text()


@pytest.fixture(scope="module")
def browser():
    with launch_chromium() as chromium:
        yield chromium


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report offline. The test fails if the page errs or asks for anything."""
    context, trouble = browser.new_context(offline=True), []

    def open_report(runs):
        write_report(runs, tmp_path / "report.html")
        page = context.new_page()
        page.on("pageerror", trouble.append)
        page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
        page.on("request", lambda request: request.url.startswith("http") and trouble.append(request.url))
        page.goto((tmp_path / "report.html").as_uri(), timeout=120_000)
        page.wait_for_selector("body[data-drawn]", timeout=120_000)
        return page

    yield open_report
    context.close()
    assert not trouble


def test_every_chart_draws_offline_for_each_run_and_all_zoom_together(show):
    page = show({"first": split_run(), "second": replace(split_run(), frequency_hz=None)})
    sources = ("Demand and load", "Generator power", "Battery power", "Battery state")
    for title in (*sources, "Line loading", "Islands", "Operability of each", "Time per step"):
        legend = page.locator(f"section:has(h2:has-text('{title}')) .legendtext").all_text_contents()
        assert {"first", "second"} <= {text.split(":")[0] for text in legend}, title
    assert page.locator("section:has(h2:has-text('Frequency')) .legendtext").count() == 1
    assert page.locator("section:has(h2:has-text('What was shed')) .hm image").count() == 2
    assert page.locator(".legendtext", has_text="deadline, 500 ms").count() == 1
    # The far line at 75%, and then open.
    strip = page.locator("section:has(h2:has-text('Each line: first')) .chart")
    assert strip.evaluate("chart => Array.from(chart._fullData[0].z[0], String)") == ["75"] * 4 + ["NaN"] * 4
    page.get_by_label("second").uncheck()
    assert page.locator("section:has(h2:has-text('What was shed: second'))").is_hidden()
    page.wait_for_function("() => document.querySelector('.chart').data.at(-1).visible === 'legendonly'")
    page.evaluate("() => { Plotly.relayout(document.querySelector('.over-time'), {'xaxis.range': [1, 2]}) }")
    page.wait_for_function(
        "() => [...document.querySelectorAll('.over-time')].every(c => `${c.layout.xaxis.range}` == '1,2')"
    )


def test_names_stay_text_in_tables_and_charts(show):
    names = ["</script><i>x</i>", '<a href="x.html">pump</a>', "<b>R&amp;D</b><br>", "2024-01-01"]
    loads = [{"id": name, "rated_mw": 1.0, "weight": 1.0} for name in names[1:]]
    run = steady_run(small_ship(name=names[0], load=loads, generator=[{"id": names[0], "max_mw": 5.0}]), 4)
    run.served[1] = 0.0
    page = show({names[2]: run})
    assert page.title() == page.inner_text("h1") == names[0]
    assert set(names) <= set(page.locator("svg text").all_text_contents())
    assert set(names[1:]) <= set(page.locator("th").all_text_contents())
    assert page.locator("i, b, svg text a").count() == 0
