"""Command words are sent when they are due, and only then."""

from contextlib import closing

import pytest

from shipems.bridge import modbus_actions
from shipems_protocol.errors import InputError
from shipems_protocol.wire.modbus_map import load_modbus_map
from tests.shipems.bridge.device_rig import SHIP, DeviceRig
from tests.shipems.bridge.mock_devices import Mock, holding

MAP = """format = 1
[[device]]
id = "plc"
timeout_s = 30
read = [
  { point = "dg1.mw", number = 40001, type = "int16", unit = "kW" },
  { point = "dg1.online", number = 40002, type = "uint16", when = [8] },
]
write = [{ point = "pack.mw", number = 40031, type = "int16", unit = "kW" }]
actions = [
  { on = "dg1.start", number = 40011, words = [1, 2] },
  { on = "dg1.stop", number = 40011, words = [3, 4] },
  { on = "control", number = 40021, words = [5] },
  { on = "lapse", number = 40021, words = [6] },
]
"""
START, STOP, CONTROL, LAPSE, SETPOINT = (10, 1, 2), (10, 3, 4), (20, 5), (20, 6), (30, 0)


@pytest.fixture
def plc(stack, monkeypatch):
    monkeypatch.setattr(modbus_actions, "PAUSE_S", 0.02)
    return stack.enter_context(closing(Mock(holding(0, *[0] * 31))))


@pytest.fixture
def rig(stack, tmp_path, plc):
    rig = DeviceRig(stack, tmp_path, MAP, plc.address)
    rig.until(lambda: SETPOINT in plc.taken)
    return rig


def actions(plc):
    return [request for request in plc.taken if request != SETPOINT]


def at(address, fault):
    return lambda function, cells: fault if function != 3 and cells[0][1] == address else None


def test_start_that_never_comes_is_sent_once_and_then_cancelled(rig, plc):
    for rig.run["dg1"], last in ((True, START), (False, STOP)):
        rig.until(lambda last=last: last in plc.taken)
        rig.let_pass(plc)
    assert (plc.taken[0], actions(plc)) == (CONTROL, [CONTROL, START, STOP])


def test_set_that_trips_has_its_start_cancelled_and_is_not_restarted(rig, plc):
    rig.run["dg1"] = True
    rig.until(lambda: START in plc.taken)
    plc.cells |= holding(1, 8)
    rig.until_seen("dg1", online=True)
    rig.let_pass(plc, 5)
    plc.cells |= holding(1, 12)
    rig.run["dg1"] = False
    rig.until(lambda: STOP in plc.taken)
    assert actions(plc) == [CONTROL, START, STOP]


def test_retry_goes_on_until_online_agrees(stack, tmp_path, plc):
    rig = DeviceRig(stack, tmp_path, MAP.replace("[1, 2]", "[1, 2], retry_s = 0.02"), plc.address)
    rig.run["dg1"] = True
    rig.until(lambda: plc.taken.count(START) >= 3)
    plc.cells |= holding(1, 8)
    rig.until_seen("dg1", online=True)
    rig.let_pass(plc, 3)
    sent = plc.taken.count(START)
    rig.let_pass(plc)
    assert plc.taken.count(START) == sent


def test_start_that_gets_no_answer_is_an_alarm_and_is_not_repeated(rig, plc):
    asked = []
    plc.fault = lambda function, cells: cells[0][1] == 10 and (asked.append(function) or "hang up")
    rig.run["dg1"] = True
    rig.until(lambda: "may not have taken dg1.start" in "".join(rig.equipment.alarms()))
    rig.let_pass(plc)
    assert asked == [16]


@pytest.mark.parametrize("fault", [1, 4, 6])
def test_start_that_is_refused_is_tried_again_and_never_split(rig, plc, fault):
    plc.fault = lambda function, cells: function == 16 and cells[0][1] == 10 and fault
    rig.run["dg1"] = True
    rig.until(lambda: "has not taken dg1.start" in "".join(rig.equipment.alarms()))
    plc.fault = at(None, None)
    rig.until(lambda: START in plc.taken and not rig.equipment.alarms())
    assert actions(plc) == [CONTROL, START]


def test_server_that_hangs_up_after_each_reply_gets_its_start_once(rig, plc):
    plc.hangs_up, rig.run["dg1"] = True, True
    rig.until(lambda: START in plc.taken)
    rig.let_pass(plc)
    assert plc.taken.count(START) == 1


def test_lapse_stops_no_set_and_control_is_taken_again(rig, plc):
    rig.commanding = False
    rig.until(lambda: LAPSE in plc.taken)
    plc.cells |= holding(1, 8)
    rig.let_pass(plc, 5)
    rig.commanding, rig.run["dg1"] = True, True
    rig.until(lambda: plc.taken.count(CONTROL) == 2)
    rig.bridge.close()
    assert actions(plc) == [CONTROL, LAPSE, CONTROL, LAPSE]


def test_device_that_refuses_its_set_up_gets_no_setpoint(stack, tmp_path, plc):
    plc.fault = at(20, 3)
    rig = DeviceRig(stack, tmp_path, MAP, plc.address)
    rig.until(lambda: "has not taken control" in "".join(rig.equipment.alarms()))
    rig.let_pass(plc)
    assert not plc.taken


def test_link_that_keeps_failing_does_not_wear_out_the_flash(rig, plc, monkeypatch):
    monkeypatch.setattr("shipems.bridge.modbus.RETRY_S", 0.01)
    for _ in range(6):
        plc.fault = lambda function, cells: 11
        rig.until(lambda: "cannot be read" in "".join(rig.equipment.alarms()))
        plc.fault = at(None, None)
        rig.until(lambda: not rig.equipment.alarms())
        rig.let_pass(plc, 4)
    assert plc.taken.count(CONTROL) == 1 + modbus_actions.MOST_RETURNS


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ('"dg1.start"', '"pack.start"', "only a set with start_s"),
        ("[1, 2]", "[]", "from 1 to 123 words"),
        ("[1, 2]", "[65536]", "words"),
        ("40011, words = [1, 2]", "30011, words = [1]", "cannot be written"),
        ("40011, words = [1, 2]", "11, words = [2]", "a coil takes 0 or 1"),
        ("[5]", "[5], retry_s = 1", "retry_s is only for"),
        ('"dg1.online"', '"dg1.manual"', '"dg1.online" disagrees'),
        ("when = [8]", "when = []", "when needs a list"),
        ("when = [8]", "when = [65536]", "fit in uint16"),
        ("when = [8]", "when = [8], scale = 2", "no float or scaling"),
        ("when = [8]", "add = true", "add is only for a power"),
        ('40001, type = "int16", unit = "kW"', '40001, type = "int16", when = [1]', "only for a flag"),
        (
            '"dg1.online", number = 40002, type = "uint16", when = [8]',
            '"dg1.mw", number = 40002, type = "int16", add = true',
            "give each add",
        ),
        ("40031,", "40031, add = true,", "only for points that are read"),
        ("number = 40001", "model = 701, number = 40001", "give only address"),
        ("timeout_s = 30", "baud = 9600", "is for a serial line"),
        ("timeout_s = 30", 'serial = "COM3"\nhost = "plc"', "both host and serial"),
        ("timeout_s = 30", 'serial = "COM3"\nunit_id = 0', "from 1 to 247"),
    ],
)
def test_bad_map_is_refused_with_the_reason(tmp_path, old, new, complaint):
    (path := tmp_path / "map.toml").write_text(MAP.replace(old, new))
    with pytest.raises(InputError, match=complaint):
        load_modbus_map(SHIP, path)
