"""Modbus RTU, over a pseudo-terminal."""

from contextlib import closing

import pytest

from shipems_protocol.errors import InputError
from tests.shipems.bridge.device_rig import DeviceRig, example
from tests.shipems.bridge.mock_devices import DeepSea, Deif, SerialLine, SunSpec


@pytest.fixture
def line(stack):
    units = {
        unit: stack.enter_context(closing(mock())) for unit, mock in enumerate([DeepSea, Deif, SunSpec], 1)
    }
    return stack.enter_context(closing(SerialLine(units)))


def on_line(path, timeout_s=30, more=""):
    keys = f'serial = "{path}"\nbaud = 115200\n{more}timeout_s = {timeout_s}'
    return example("dg1=deepsea", "dg2=deif", "sunspec").replace("timeout_s = 30", keys)


@pytest.mark.parametrize("parity", ["none", "E"])
def test_units_on_one_line_take_turns(stack, tmp_path, line, parity):
    rig = DeviceRig(stack, tmp_path, on_line(line.path, more=f'parity = "{parity}"\n'), fresh_s=0.25)
    rig.run, rig.pack_mw = {"dg1": True, "dg2": True}, -0.03
    for name, mw in (("dg1", 0.12), ("dg2", 0.12), ("pack", -0.03)):
        rig.until_seen(name, mw=mw, online=True)
    rig.bridge.close()
    assert line.units[3].taken[-1] == (line.units[3].at[704] + 22, 0)
    assert (line.collisions, line.unanswered) == (0, 0)


def test_dead_unit_leaves_the_line_to_the_others_and_may_return(stack, tmp_path, line):
    dead = line.units.pop(2)
    rig = DeviceRig(stack, tmp_path, on_line(line.path, 0.2), fresh_s=0.25)
    rig.until(lambda: "Modbus dg2 cannot be read: it does not answer in time" in rig.equipment.alarms())
    rig.let_pass(line.units[1], 30)
    assert line.unanswered < 15
    dead.answers_as, line.units[2] = 9, dead
    rig.until(lambda: "answers as unit_id 9" in "".join(rig.equipment.alarms()))
    dead.answers_as = None
    rig.until_seen("dg2", online=False)


def test_port_that_is_missing_is_an_alarm_until_it_is_plugged_in(stack, tmp_path, line):
    rig = DeviceRig(stack, tmp_path, on_line(port := tmp_path / "ttyUSB0"), fresh_s=0.25)
    rig.until(lambda: "serial port cannot be opened" in "".join(rig.equipment.alarms()))
    port.symlink_to(line.path)
    rig.until_seen("pack", soc=0.555)


def test_units_on_one_line_must_agree_on_its_speed(stack, tmp_path):
    with pytest.raises(InputError, match='baud is 115200, but 9600 for "dg1"'):
        DeviceRig(stack, tmp_path, on_line(tmp_path / "tty").replace("115200", "9600", 1))
