"""The console's server, as a real process beside a real controller and plant."""

import csv
import io
import json

import pytest

from shipems.console.access import read_token
from shipems.console.alarm_log import MOST_CLEARED, AlarmLog
from shipems.console.history import SAMPLES, History
from shipems.console.log_view import log_file, log_page
from shipems.console.server import serve
from shipems.console.ship_view import ShipView
from shipems_protocol.bus.ends import BusOptions
from shipems_protocol.bus.event_log import LogCopy
from shipems_protocol.bus.keygen import make_keys
from shipems_protocol.bus.messages import Source
from shipems_protocol.errors import InputError
from tests.controller.service.rig import TOKEN, Rig, ask, small_ship
from tests.support import free_endpoint, wait_for

OPERATOR = {"Authorization": f"Bearer {TOKEN}"}
BATTLE = '{"mode": "battle"}'


def state(port):
    return json.loads(ask(port, "/state").text)


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with Rig(tmp_path_factory.mktemp("console"), small_ship(0.2)) as rig:
        rig.start("controller", "--policy", "rules")
        rig.start_plant()
        rig.port = rig.start_console("--token-file", rig.token_file())
        wait_for(lambda: state(rig.port)["history"])
        yield rig


def stays_in_cruise(port):
    later_s = state(port)["time_s"] + 0.4
    wait_for(lambda: state(port)["time_s"] >= later_s)
    return state(port)["status"]["mode"] == "cruise"


def test_operator_changes_the_mode_and_it_is_logged_without_the_token(rig):
    origin = f"http://127.0.0.1:{rig.port}"
    for mode in ("battle", "cruise"):
        order = json.dumps({"mode": mode})
        wait_for(lambda order=order: ask(rig.port, "/mode", order, Origin=origin, **OPERATOR).code == 204)
        assert state(rig.port)["status"]["mode"] == mode
    assert rig.logged("console", "operator asks")["mode"] == "battle"
    assert TOKEN not in str(rig.log("console")) + str(state(rig.port))


def test_orders_without_the_token_or_from_another_site_change_nothing(rig):
    refusals = [
        (401, {}),
        (401, {"Authorization": "Bearer "}),
        (401, {"Authorization": f"Bearer {TOKEN[:-1]}"}),
        (401, {"Authorization": "Bearer pässword"}),
        (403, OPERATOR | {"Origin": "http://other.example"}),
        (403, OPERATOR | {"Origin": "http://127.0.0.1:1"}),
        (403, OPERATOR | {"Origin": "null"}),
        (403, OPERATOR | {"Host": "other.example", "Origin": "http://other.example"}),
    ]
    for code, headers in refusals:
        assert ask(rig.port, "/mode", BATTLE, **headers).code == code, headers
    assert ask(rig.port, "/mode", **OPERATOR).code == 405
    assert stays_in_cruise(rig.port)


@pytest.mark.parametrize(
    ("host", "code"),
    [
        ("localhost:9000", 200),
        ("[::1]:9000", 200),
        ("other.example", 403),
        ("127.0.0.1.example", 403),
        ("", 403),
    ],
)
def test_only_loopback_names_may_read(rig, host, code):
    assert {ask(rig.port, path, Host=host).code for path in ("/", "/state", "/ship")} == {code}


@pytest.mark.parametrize("body", ["", "[]", "{", '{"mode": "docked"}', '{"mode": ["battle"]}', b"\xff"])
def test_bad_orders_are_refused(rig, body):
    assert ask(rig.port, "/mode", body, **OPERATOR).code == 400


@pytest.mark.parametrize("age_s", [60, -60])
def test_a_request_made_on_an_old_picture_is_not_sent(rig, age_s):
    request = {
        "mode": "battle",
        "device": "pump",
        "order": "shed",
        "seen_s": state(rig.port)["now_s"] - age_s,
    }
    for path in ("/mode", "/order"):
        answer = ask(rig.port, path, json.dumps(request), **OPERATOR)
        assert (answer.code, "out of date" in answer.text) == (409, True)
    assert state(rig.port)["status"]["loads"]["pump"]["order"] is None


def test_what_the_controller_refuses_comes_back_with_its_reason(rig):
    answer = ask(rig.port, "/order", '{"device": "g9", "order": "stop"}', **OPERATOR)
    assert (answer.code, "g9" in answer.text) == (409, True)
    assert {ask(rig.port, path, '{"id": 1}', **OPERATOR).code for path in ("/order", "/acknowledge")} == {400}


def test_the_saved_log_is_filtered_and_its_names_stay_text():
    names = ["=1+1", " @sum", "-a", 'Maskinrom "Ø",\n2']
    events = [[0.0, -1.5, "order", name, f"{name} is off", ""] for name in names]
    events.append([0.0, None, "mode", "", "It is off", ""])
    body = {"edition": "a", "first": 0, "count": len(events), "events": events}
    (log := LogCopy()).take(Source("controller").message("log", 0.0, body))
    rows = list(csv.DictReader(io.StringIO(log_file(log, {"kinds": "order", "words": "OFF"})[1:])))
    assert [row["device"] for row in rows] == ["'=1+1", "' @sum", "'-a", names[3]]
    assert (rows[0]["utc"], rows[0]["time_s"], rows[0]["text"]) == (
        "1970-01-01 00:00:00",
        "-1.5",
        "'=1+1 is off",
    )
    assert [event["kind"] for event in log_page(log, {"words": "it off"})["events"]] == ["mode"]


def test_nothing_can_be_tripped_outside_a_simulation(rig):
    assert not state(rig.port)["has_plant"]
    assert ask(rig.port, "/event", '{"event": "trip", "target": "g1"}', **OPERATOR).code == 403


def test_page_may_load_only_its_own_files(rig):
    assert "default-src 'none'; script-src 'self'" in ask(rig.port, "/").headers["Content-Security-Policy"]
    assert ask(rig.port, "/static/main.js").code == 200
    assert ask(rig.port, "/static/..%2Fserver.py").code == 404


def test_console_without_a_token_is_read_only(rig, tmp_path):
    with Rig(tmp_path, rig.ship) as viewer:
        viewer.endpoints = rig.endpoints
        port = viewer.start_console()
        wait_for(lambda: state(port)["status"])
        for path in ("/mode", "/event", "/unlock", "/order", "/acknowledge"):
            answer = ask(port, path, BATTLE, **OPERATOR)
            assert (answer.code, "read-only" in answer.text) == (403, True)
        assert stays_in_cruise(port)


def test_a_read_only_key_cannot_be_given_a_token(rig, tmp_path):
    make_keys(tmp_path, [])
    ends = [BusOptions(free_endpoint(), free_endpoint(), tmp_path / "console")]
    with pytest.raises(InputError, match="read-only"):
        serve(rig.ship_path, "127.0.0.1:0", ends, rig.token_file(), None)


def test_serving_beyond_loopback_takes_insecure(rig):
    with pytest.raises(InputError, match="--insecure"):
        serve(rig.ship_path, "0.0.0.0:0", [BusOptions(free_endpoint(), free_endpoint())], None, None)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_token_reads_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "token").write_bytes(f"{TOKEN}\r\n".encode(encoding))
    assert read_token(tmp_path / "token") == TOKEN


@pytest.mark.parametrize("text", ["", "short", f"{TOKEN} {TOKEN}"])
def test_weak_token_is_refused(tmp_path, text):
    (tmp_path / "token").write_text(text)
    with pytest.raises(InputError, match="at least 16"):
        read_token(tmp_path / "token")


def test_drawing_follows_the_ship_file_but_not_a_bad_one(tmp_path):
    files = Rig(tmp_path, small_ship(0.2))
    view = ShipView(files.ship_path)
    files.ship_path.write_text("format =")
    view.refresh()
    assert view.ship.name == "Test ship"
    files.write_ship(small_ship(0.2, "Refitted"))
    view.refresh()
    assert json.loads(view.json)["name"] == "Refitted"


def test_history_is_bounded_keeps_the_slowest_step_and_follows_a_restarted_clock(rig):
    status, ship, history = (
        state(rig.port)["status"] | {"stale": False},
        ShipView(rig.ship_path).ship,
        History(),
    )
    for step in range(5000):
        history.add(0.1 * step, status | {"timings": {"step_ms": 99 if step == 4001 else 1}}, ship)
    assert len(history.samples) <= SAMPLES + 1
    assert history.samples[-1].time_s - history.samples[0].time_s == pytest.approx(300, abs=1)
    assert max(sample.step_ms for sample in history.samples) == 99
    history.add(0.0, status, ship)
    assert [sample.time_s for sample in history.samples] == [0.0]


def test_alarm_log_keeps_times_and_a_bounded_past():
    log = AlarmLog()
    log.add([{"code": "offline", "text": "g1"}], 1.0)
    log.add([{"code": "offline", "text": "g1, g2"}], 2.0)
    assert log.entries() == {
        "active": [{"text": "g1, g2", "raised_s": 1.0, "cleared_s": None}],
        "cleared": [],
    }
    log.add([], 3.0)
    assert log.entries() == {"active": [], "cleared": [{"text": "g1, g2", "raised_s": 1.0, "cleared_s": 3.0}]}
    for code in range(100):
        log.add([{"code": str(code), "text": ""}], 4.0)
    assert len(log.entries()["cleared"]) == MOST_CLEARED
