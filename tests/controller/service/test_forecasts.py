"""A large forecast is taken in between the steps, and comes out as if it had been read at once."""

import subprocess
import sys

import msgpack
import numpy as np
import pytest

from shipems.examples import example_mission, example_ship
from shipems.simulation import advance
from shipems_controller.controller import Controller
from shipems_controller.model.tiers import Tiers
from shipems_controller.service.forecasts import arrivals
from shipems_controller.service.forecasts.arrivals import Arrivals
from shipems_controller.service.forecasts.decoding import decode_forecast
from shipems_controller.service.reloader import ControllerWithSolver
from shipems_controller.service.solver_process import CHILD_MODULE
from shipems_controller.ship.pieces import at_once, spans
from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.messages import FORECAST, MessageError, Source, decode, encode
from tests.controller.service.rig import SCRIPT, Rig, small_ship
from tests.support import run_shipems, wait_for

SHIP = example_ship()
IDS = [load.id for load in SHIP.loads]
ENVELOPE = {"v": 1, "source": "plant", "seq": 1, "time_s": 0.0, "period_s": 0.5}
LONG = [0.001 * row for row in range(20)]


def decoded(decoder, payload):
    try:
        message = decoder([b"forecast", payload])
    except MessageError as error:
        return error.reason
    return repr(msgpack.unpackb(msgpack.packb(message.body, default=list), strict_map_key=False))


@pytest.mark.parametrize(
    "payload",
    [
        *(
            msgpack.packb({"loads": loads} | ENVELOPE)
            for loads in (
                {"a": LONG, "b": [], "c": LONG[:3], 4: LONG * 4000},
                {"a": [*LONG, 1], "b": [*LONG, True], "c": [*LONG, "12345678"], "d": {"e": LONG}},
                {(1, 2): LONG},
                [LONG],
            )
        ),
        msgpack.packb(ENVELOPE | {"loads": {"a": LONG}}, use_single_float=True),
        msgpack.Packer().pack_map_pairs([*ENVELOPE.items(), ("loads", {"a": LONG}), ("loads", {"b": LONG})]),
        msgpack.packb(ENVELOPE | {"loads": {"a": LONG}})[:-1],
        msgpack.packb(ENVELOPE | {"loads": {"a": LONG}}) + b"\0",
        msgpack.packb(ENVELOPE),
        b"",
    ],
    ids=range(10),
)
def test_decoding_in_pieces_agrees_with_decoding_at_once(payload):
    assert decoded(lambda frames: at_once(decode_forecast(frames)), payload) == decoded(decode, payload)


def random_part(random, source):
    names = random.choice(IDS, random.integers(0, 4), replace=False).tolist()
    body = {
        "period_s": 0.5,
        "merge": bool(random.random() < 0.8),
        "loads": {name: random.uniform(-0.001, 0.01, random.choice([0, 3, 40])).tolist() for name in names},
    }
    if random.random() < 0.1:
        body["loads"][IDS[0]] = [np.nan]
    if random.random() < 0.3:
        body["modes"] = [[1.0, SHIP.modes[-1]]]
    return source.message(FORECAST, float(random.random() < 0.1), body)


def test_a_batch_of_messages_gives_the_forecast_that_they_give_one_by_one():
    random, source, queue = np.random.default_rng(0), Source("plant"), Arrivals()
    plain, batched = Controller(SHIP, "rules"), ControllerWithSolver(Controller(SHIP, "rules"), None)
    for _ in range(200):
        for _ in range(random.integers(1, 6)):
            plain.observe(message := random_part(random, source))
            queue.add(encode(message), batched)
        if message := queue.finish(batched).message:
            batched.controller.observe(message)
        ours, theirs = batched.controller.intake, plain.intake
        np.testing.assert_equal(
            ours.forecast and vars(ours.forecast), theirs.forecast and vars(theirs.forecast)
        )
    assert ours.dropped == theirs.dropped != {}


@pytest.mark.parametrize(("speed", "awaited"), [(1, False), (20, True), (0.2, True), (0, True)])
def test_only_a_plant_in_real_time_may_overtake_its_forecast(monkeypatch, speed, awaited):
    monkeypatch.setattr(arrivals, "LARGE_BYTES", 100)
    queue, running = Arrivals(), ControllerWithSolver(Controller(SHIP, "rules"), None)
    for step in range(5):
        queue.note_step(0.5 * step, 0.5 * step * speed)
    assert queue.add([b"forecast", msgpack.packb(ENVELOPE | {"loads": {IDS[0]: LONG}})], running)
    assert queue.awaited == awaited


def test_a_previewed_forecast_is_not_pooled_again_and_changes_no_command(monkeypatch):
    pooled_rows, pool = [], Tiers.pool
    monkeypatch.setattr(Tiers, "pool", lambda *given: pooled_rows.append(len(given[1])) or pool(*given))

    def commands(previewed):
        controller, plant = Controller(SHIP), make_plant("ideal", SHIP, example_mission(SHIP))
        for _ in range(20):
            advance(controller, plant)
        controller.observe(*plant.forecast())
        if previewed:
            coming = at_once(controller.corrector.carry_back(controller.intake.forecast))
            for rows in spans(*coming.demand_mw.shape):
                controller.policy.preview(coming, rows)
        pooled_rows.clear()
        given = [advance(controller, plant)[0] for _ in range(20)]
        return given, max(pooled_rows, default=0)

    (plain, plain_rows), (previewed, rows) = commands(False), commands(True)
    assert previewed == plain
    assert rows < SHIP.control.horizon_steps < plain_rows


def send_large_forecast(meters):
    rows = arrivals.LARGE_BYTES // 8
    meters.send(FORECAST, period_s=0.2, loads={"pump": [4.0] * 40 + [5.0] * rows})
    meters.send(FORECAST, period_s=0.2, loads={SCRIPT: [4.0] * 40 + [5.5] * rows}, merge=True)


def test_a_forecast_that_was_put_off_comes_into_force_and_replays(tmp_path):
    # Whatever the speed of this machine, the plant is taken to keep real time.
    patch = "import shipems_controller.service.forecasts.arrivals as a; a.PACE_FACTOR = 1e9"
    program = [sys.executable, "-c", f"{patch}; from shipems.cli.app import main; main()"]
    with Rig(tmp_path, small_ship(2.0)) as rig:
        rig.start("controller", "--record", tmp_path / "record", program=program)
        meters = rig.meters().join()
        meters.status_when(lambda status: status["basis"] == "optimal")
        send_large_forecast(meters)
        meters.status_when(lambda status: status["has_forecast"])
        send_large_forecast(meters)
        wait_for(lambda: meters.step().basis == "optimal")
        assert meters.status_when(lambda status: "forecast" in status)["counters"]["solver_restarts"] == 0
    result = run_shipems("replay", tmp_path / "record")
    assert result.returncode == 0, result.stdout


def test_the_solver_loads_no_logger():
    code = (
        f"import sys, {CHILD_MODULE}, shipems_controller.policies.receding; print('structlog' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).stdout.split() == [b"False"]
