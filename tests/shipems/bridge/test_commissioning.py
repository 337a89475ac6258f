"""The bridge's two ways of holding back: `--read-only` and `--test-point`."""

import time
from contextlib import closing

import pytest

from shipems.bridge.modbus_trial import Trial
from shipems_protocol.bus.messages import STORAGE, Command
from shipems_protocol.bus.peer_alarms import ALARMS
from shipems_protocol.errors import InputError
from shipems_protocol.wire.modbus_map import load_modbus_map
from tests.controller.service.rig import MockSystemd
from tests.shipems.bridge.device_rig import SHIP, SHIP_TEXT, example
from tests.shipems.bridge.mock_devices import ComAp, Mock, Victron, holding
from tests.shipems.bridge.rig import FakeController
from tests.shipems.bridge.rough_server import HOLDING
from tests.support import run_shipems, running, wait_for

PLC = """format = 1
[[device]]
timeout_s = 30
read = [
  { point = "pack.mw", number = 40001, type = "int16", unit = "kW" },
  { point = "pack.soc", number = 40002, type = "uint16", unit = "%" },
]
write = [
  { point = "pack.mw", number = 40011, type = "int16", unit = "kW" },
  { point = "hotel.fraction", number = 40012, type = "uint16", unit = "%" },
  { point = "valid", number = 40013, type = "uint16" },
]
actions = [{ on = "control", number = 40014, words = [1] }, { on = "lapse", number = 40014, words = [0] }]
"""


@pytest.fixture
def plc(stack):
    return stack.enter_context(closing(Mock(holding(0, 5, 50) | holding(10, 7, 100, 0, 0))))


def flags(tmp_path, text, mock):
    (tmp_path / "ship.toml").write_text(SHIP_TEXT)
    (tmp_path / "map.toml").write_text(text)
    return [
        "bridge",
        "--ship",
        "ship.toml",
        "--format",
        "modbus",
        "--map",
        "map.toml",
        "--peer",
        mock.address,
    ]


def trial(tmp_path, text, mock, output):
    (path := tmp_path / "map.toml").write_text(text)
    return Trial(SHIP, load_modbus_map(SHIP, path), mock.address, output)


def test_read_only_bridge_writes_nothing_says_so_and_feeds_its_watchdog(monkeypatch, stack, tmp_path, plc):
    monkeypatch.chdir(tmp_path)
    plc.cells |= holding(12, 1)
    controller = stack.enter_context(closing(FakeController()))
    systemd = stack.enter_context(MockSystemd("notify", watchdog_s=1))
    for name, value in systemd.environment.items():
        monkeypatch.setenv(name, value)
    bus = ["--telemetry", controller.options.telemetry, "--commands", controller.options.commands]
    with running(*flags(tmp_path, PLC, plc), *bus, "--read-only"):
        command = Command(time.time(), {"dg1": 0, "dg2": 0}, {"pack": 0.02}, {"hotel": 0.5}, 60, "optimal")
        alarms = wait_for(lambda: controller.send(command) or controller.messages(ALARMS))
        assert "read-only" in alarms[-1].body["texts"][0]
        wait_for(lambda: len(controller.messages(STORAGE)) > 10 and systemd.heard.count("WATCHDOG=1") > 2)
    assert not plc.taken
    wait_for(lambda: systemd.heard[-1] == "STOPPING=1")
    assert systemd.heard[0] == "READY=1"


def test_output_is_not_tried_without_a_yes(tmp_path, plc):
    done = run_shipems(*flags(tmp_path, PLC, plc), "--test-point", "pack.mw=-20kW", cwd=tmp_path, input="\n")
    assert "pack.mw = -20 kW: holding address 10 takes ffec; it holds 7 kW" in done.stdout
    assert (done.returncode, plc.taken) == (1, [])


def test_one_output_is_tried_and_put_back_and_valid_vouches_for_no_other(tmp_path, plc):
    tried = trial(tmp_path, PLC, plc, "pack.mw = 20 kW")
    assert "valid stays 0" in "".join(tried.describe())
    assert "pack.mw 5 kW" in "".join(tried.run(60, lambda: plc.taken.count((10, 20)) > 3))
    assert list(dict.fromkeys(plc.taken)) == [(13, 1), (10, 20), (13, 0), (10, 7)]


def test_valid_is_raised_for_a_devices_only_setpoint(tmp_path, plc):
    tried = trial(tmp_path, PLC.replace('  { point = "hotel', "#"), plc, "pack.mw=20kW")
    list(tried.describe())
    list(tried.run(60, lambda: (12, 1) in plc.taken))
    assert (plc.cells[HOLDING, 10], plc.cells[HOLDING, 12]) == (7, 0)


def test_output_that_is_refused_fails_the_test(tmp_path, plc):
    tried = trial(tmp_path, PLC, plc, "hotel.fraction=50%")
    list(tried.describe())
    refused = []
    plc.fault = lambda function, cells: function != 3 and cells[0][1] == 11 and (refused.append(1) or 3)
    with pytest.raises(ConnectionError, match=r"refuses hotel\.fraction"):
        list(tried.run(60, lambda: len(refused) > 4))


def test_start_is_tried_until_the_set_is_online(stack, tmp_path):
    genset = stack.enter_context(closing(ComAp()))
    with pytest.raises(InputError, match="agrees already"):
        list(trial(tmp_path, example("dg1=comap"), genset, "dg1.stop").describe())
    tried = trial(tmp_path, example("dg1=comap"), genset, "dg1.start")
    list(tried.describe())
    assert list(tried.run(None, lambda: False))[-1] == "It has followed."
    assert genset.cells[HOLDING, 1298] == ComAp.LOADED


def test_start_of_a_set_leaves_the_mode_of_an_inverter_behind_the_same_gateway(stack, tmp_path):
    genset = stack.enter_context(closing(ComAp()))
    tried = trial(tmp_path, example("dg1=comap", "victron"), genset, "dg1.start")
    assert "2902" not in "".join(tried.describe())


def test_inverter_whose_mode_is_on_another_unit_is_set_up_for_the_test(stack, tmp_path):
    inverter = stack.enter_context(closing(Victron()))
    tried = trial(tmp_path, example("victron"), inverter, "pack.mw=30kW")
    assert "control: holding address 2902" in "".join(tried.describe())
    list(tried.run(60, lambda: inverter.cells[HOLDING, 12] != 0))
    assert inverter.cells[HOLDING, 12] == 0


@pytest.mark.parametrize(
    ("output", "complaint"),
    [
        ("pack.mw=20", "as in pack.mw=50kW"),
        ("pack.mw=20MW", "from -90 kW to 90 kW"),
        ("hotel.fraction=50", "from 0 to 1"),
        ("pack.soc=1", "no output"),
        ("valid=1", "no output"),
    ],
)
def test_bad_output_is_refused(tmp_path, plc, output, complaint):
    with pytest.raises(InputError, match=complaint):
        trial(tmp_path, PLC, plc, output)


def test_device_that_a_bridge_is_commanding_is_not_tried(tmp_path, plc):
    plc.cells |= holding(12, 1)
    with pytest.raises(InputError, match="stop that one first"):
        list(trial(tmp_path, PLC, plc, "pack.mw=20kW").describe())
