"""Modbus servers that refuse, dawdle, hang up or serve stale numbers."""

import math
import socket
import struct
import threading
import time
from contextlib import ExitStack, closing

import pytest

from shipems.bridge.far_side import Order
from shipems.bridge.modbus import ModbusEquipment
from shipems.bridge.telemetry import Readings
from shipems_protocol.bus.ends import BusOptions, PeerBus
from shipems_protocol.bus.messages import STATUS, STORAGE, decode
from shipems_protocol.wire import modbus_link
from shipems_protocol.wire.addresses import Address
from shipems_protocol.wire.modbus_map import load_modbus_map
from tests.shipems.bridge.rig import SHIP, write_map
from tests.shipems.bridge.rough_server import COILS, HOLDING, INPUT, RoughServer
from tests.support import free_endpoint, running, wait_for

# `valid` stands first in a block with the setpoints, where it is hardest to keep true.
MAP = """
poll_s = 0.01
[[device]]
id = "plc"
timeout_s = 30
heartbeat_s = 30
read = [
  { point = "pack.mw", number = 30001, type = "int16", unit = "kW" },
  { point = "pack.soc", number = 30002, type = "uint16", unit = "%", invalid = [0xFFFF] },
  { point = "pack.online", number = 30003, bit = 0 },
  { point = "diesel.mw", number = 30011, type = "uint16", unit = "kW" },
  { point = "winch.mw", number = 30021, type = "uint16", unit = "kW" },
  { point = "galley.mw", number = 30022, type = "uint16", unit = "kW" },
  #heartbeat
]
write = [
  { point = "valid", number = 40001, type = "uint16" },
  { point = "pack.mw", number = 40002, type = "int16", unit = "kW" },
  { point = "diesel.mw", number = 40003, type = "float32" },
  { point = "winch.fraction", number = 40011, type = "uint16", unit = "%" },
  { point = "galley.fraction", number = 1 },
]
"""
WITH_HEARTBEAT = MAP.replace("#heartbeat", '{ point = "heartbeat", number = 30031, type = "uint16" },')
VALID, PACK, WINCH, GALLEY = (HOLDING, 0), (HOLDING, 1), (HOLDING, 10), (COILS, 0)
SOC, ONLINE, BEAT = (INPUT, 1), (INPUT, 2), (INPUT, 30)
READINGS = {(INPUT, 0): 100, SOC: 60, ONLINE: 1, (INPUT, 10): 900, (INPUT, 20): 800, (INPUT, 21): 200}
WRITES = (5, 6, 15, 16)


class Rig:
    def __init__(self, stack, folder, text=MAP, rate_hz=1000, cells=READINGS):
        self.server = stack.enter_context(closing(RoughServer(cells)))
        modbus_map = load_modbus_map(SHIP, write_map(folder, text))
        self.equipment = ModbusEquipment(modbus_map, self.server.address, 0.05, rate_hz)
        self.bridge = stack.enter_context(ExitStack())
        self.bridge.callback(self.equipment.close)
        self._readings = Readings(self.equipment.reads, one_layout=False)

    def give(self, pack_mw=0.25, valid=True, holds_s=math.inf):
        values = [float(valid), pack_mw, 1.5, 0.5, 1.0]
        self.equipment.write(Order(values, valid, time.monotonic() + holds_s))

    def command(self, pack_mw=0.25, **more):
        """Until the server holds it, and `valid`."""
        wanted = {PACK: round(1000 * pack_mw), VALID: 1}.items()
        wait_for(lambda: self.give(pack_mw, **more) or wanted <= self.server.cells.items())

    def wait_until_lowered(self):
        wait_for(lambda: not self.server.cells[VALID] & 1)

    def pass_requests(self, count, meanwhile=lambda: None):
        until = self.server.requests + count
        wait_for(lambda: meanwhile() or self.server.requests >= until)

    def pack(self):
        frame = self.equipment.read()
        return frame and self._readings.devices(frame).get(STORAGE, {}).get("pack")


@pytest.fixture
def rig(stack, tmp_path):
    return Rig(stack, tmp_path)


def refusing(cell, fault=4, functions=WRITES):
    return lambda function, cells: fault if function in functions and cell in cells else None


@pytest.mark.parametrize("cell", [PACK, WINCH], ids=["in the same block", "in another"])
@pytest.mark.parametrize("fault", [4, "hang up"])
def test_valid_falls_on_a_lapse_though_another_write_fails(rig, cell, fault):
    rig.command()
    rig.server.fault = refusing(cell, fault)
    wait_for(lambda: rig.give(0.5) or rig.equipment.alarms())
    assert rig.server.cells[VALID] == 1
    rig.give(valid=False)
    rig.wait_until_lowered()


def test_command_that_a_device_refuses_in_part_is_not_vouched_for_but_the_rest_is_written(rig):
    rig.command(holds_s=0.0)
    rig.server.fault = refusing((HOLDING, 2))
    wait_for(
        lambda: rig.give(0.5, holds_s=0.0) or (rig.server.cells[PACK], rig.server.cells[VALID]) == (500, 0)
    )
    assert wait_for(rig.equipment.alarms) == [
        "Modbus plc refuses diesel.mw: holding address 2 to 3: the device failed"
    ]
    rig.server.fault = refusing(None)
    rig.command(0.75)
    wait_for(lambda: not rig.equipment.alarms())


@pytest.mark.parametrize("function", [4, 15], ids=["a poll", "a command"])
@pytest.mark.parametrize("ending", ["lapse", "stop"])
def test_valid_is_the_very_next_request_to_a_slow_server(rig, function, ending):
    rig.command()
    held, release, after = threading.Event(), threading.Event(), []

    def dawdle(asked, cells):
        if held.is_set():
            after.append((asked, cells))
        elif asked == function and cells[0][1] == 0:
            held.set()
            release.wait()

    rig.server.fault = dawdle
    wait_for(lambda: rig.give() or held.is_set())
    rig.give(valid=False)
    threading.Timer(0.05, release.set).start()
    rig.bridge.close() if ending == "stop" else rig.wait_until_lowered()
    assert (after[0], rig.server.cells[VALID]) == ((16, [VALID]), 0)


def test_lapse_does_not_wait_for_the_rate_cap(stack, tmp_path):
    rig = Rig(stack, tmp_path, rate_hz=1e-4)
    wait_for(rig.pack)
    rig.command()
    rig.give(valid=False)
    rig.wait_until_lowered()


def test_bridge_that_stops_tries_again_while_the_device_is_busy(rig):
    rig.command()
    faults = iter([6, 6, 6, 6])
    rig.server.fault = lambda function, cells: next(faults, None) if function in WRITES else None
    rig.bridge.close()
    assert rig.server.cells[VALID] == 0


def test_valid_falls_on_a_device_that_takes_its_block_only_whole(rig):
    rig.command()
    rig.server.fault = lambda function, cells: 3 if cells == [VALID] else None
    rig.give(valid=False)
    rig.wait_until_lowered()


def test_valid_that_is_a_bit_falls_though_its_register_can_no_longer_be_read(stack, tmp_path):
    text = MAP.replace('number = 40001, type = "uint16"', "number = 40001, bit = 0")
    rig = Rig(stack, tmp_path, text, cells=READINGS | {VALID: 0x80})
    wait_for(lambda: rig.give() or rig.server.cells[VALID] == 0x81)
    rig.server.fault = refusing(VALID, functions=[3])
    rig.give(valid=False)
    wait_for(lambda: rig.server.cells[VALID] == 0x80)


def test_valid_left_up_by_a_killed_bridge_is_lowered_by_the_next(stack, tmp_path):
    rig = Rig(stack, tmp_path, cells=READINGS | {VALID: 1})
    rig.wait_until_lowered()
    assert rig.server.writes == [(VALID, 0)]


def test_closing_gives_up_on_a_device_that_hangs_and_says_that_valid_may_stand(rig, monkeypatch):
    rig.command()
    monkeypatch.setattr("shipems.bridge.modbus.MOST_CLOSING_S", 0.05)
    freed = threading.Event()
    rig.server.fault = lambda function, cells: freed.wait(60) and None
    rig.give(valid=False)
    rig.bridge.close()
    assert rig.equipment.unreleased() == ["valid may still be 1 on plc: it is slow"]
    freed.set()


def test_lapsed_setpoints_are_not_rewritten(rig):
    rig.command()
    rig.give(valid=False)
    rig.wait_until_lowered()
    rig.server.writes.clear()
    wait_for(lambda: rig.give(valid=False) or len(rig.server.writes) > 3)
    assert set(rig.server.writes) == {(VALID, 0)}


def test_server_with_only_functions_5_and_6_gets_each_setpoint_and_then_valid(rig):
    asked = []
    rig.server.fault = lambda function, cells: asked.append(function) or (function in (15, 16) and 1)
    wait_for(rig.pack)
    for pack_mw in (0.25, 0.5, 0.75, 1.0):
        rig.command(pack_mw)
    cells = rig.server.cells
    assert struct.pack(">2H", cells[HOLDING, 2], cells[HOLDING, 3]) == struct.pack(">f", 1.5)
    assert (cells[WINCH], cells[GALLEY]) == (50, 1)
    assert rig.server.writes.index((VALID, 1)) >= 5
    asked.clear()
    rig.command(0.1)
    assert not {15, 16} & set(asked)


@pytest.mark.parametrize("fault", [3, 4, "hang up"])
def test_value_is_never_halved_for_a_server_that_has_not_said_it_lacks_function_16(rig, fault):
    rig.server.fault = lambda function, cells: function in (15, 16) and fault
    wait_for(lambda: rig.give() or rig.server.writes.count((PACK, 250)) > 5)
    assert not {(HOLDING, 2), (HOLDING, 3)} & rig.server.cells.keys()
    assert "diesel.mw" in rig.equipment.alarms()[0]
    assert (VALID, 1) not in rig.server.writes


@pytest.mark.parametrize("times", [3, 12])
def test_busy_server_is_asked_again_and_gets_its_floats_whole(rig, times):
    faults, asked = iter([6] * times), []
    rig.server.fault = lambda function, cells: asked.append(function) or (function == 16 and next(faults, 0))
    rig.command()
    assert 6 not in asked


def test_server_that_is_busy_for_every_other_read_loses_no_reading(rig):
    wait_for(rig.pack)
    rig.server.fault = lambda function, cells: rig.server.requests % 2 and 6
    for _ in range(5):
        rig.pass_requests(6)
        assert not rig.equipment.alarms()


def test_reply_from_another_unit_is_named(stack, tmp_path):
    rig = Rig(stack, tmp_path, MAP.replace("timeout_s = 30", "timeout_s = 0.2"))
    rig.server.answers_as = 7
    wanted = "Modbus plc cannot be read: it answers as unit_id 7, and the map has 1"
    wait_for(lambda: wanted in rig.equipment.alarms())


def test_host_that_moves_is_looked_up_again(stack, tmp_path, monkeypatch):
    old, new = (stack.enter_context(closing(RoughServer(READINGS | {SOC: soc}))) for soc in (60, 30))
    names = {"plc.invalid": old}
    monkeypatch.setattr(
        modbus_link, "resolve", lambda text, *_: Address(socket.AF_INET, *names[text].server_address)
    )
    rig = Rig(stack, tmp_path, MAP.replace('id = "plc"', 'id = "plc"\nhost = "plc.invalid"'))
    assert wait_for(rig.pack)["soc"] == 0.6
    names["plc.invalid"], old.hangs_up = new, True
    wait_for(lambda: (rig.pack() or {}).get("soc") == 0.3)


def test_server_that_hangs_up_after_each_reply_is_read_and_written(rig):
    rig.server.hangs_up = True
    rig.command()
    rig.pass_requests(20, rig.give)
    assert wait_for(rig.pack) == {"mw": 0.1, "soc": 0.6, "online": True}
    assert not rig.equipment.alarms()


@pytest.mark.parametrize("refused", [False, True], ids=["is invalid", "is refused"])
def test_trip_is_heard_though_the_soc_beside_it(rig, refused):
    rig.server.cells |= {SOC: 0xFFFF, ONLINE: 0}
    if refused:
        rig.server.fault = refusing(SOC, functions=[4])
    rig.pass_requests(12)
    assert wait_for(rig.pack) == {"mw": 0.0 if refused else 0.1, "online": False}


def test_heartbeat_that_has_never_moved_is_not_believed_and_its_device_is_not_commanded(stack, tmp_path):
    rig = Rig(stack, tmp_path, WITH_HEARTBEAT, cells=READINGS | {BEAT: 7})
    rig.pass_requests(30, rig.give)
    assert not rig.pack()
    assert set(rig.server.writes) <= {(VALID, 0)}
    rig.server.cells[BEAT] = 8
    wait_for(rig.pack)
    rig.command()


def test_gateway_that_comes_back_with_other_numbers_shows_no_life(stack, tmp_path):
    rig = Rig(stack, tmp_path, WITH_HEARTBEAT, cells=READINGS | {BEAT: 7})
    rig.pass_requests(10)
    rig.server.fault = lambda function, cells: 11
    assert "cannot be read" in wait_for(rig.equipment.alarms)[0]
    rig.server.cells[BEAT], rig.server.fault = 0, refusing(None)
    rig.pass_requests(20)
    assert not rig.pack()


def test_refused_write_is_an_alarm_in_the_controllers_status_until_it_is_taken(stack, tug, tmp_path):
    server, options = (
        stack.enter_context(closing(RoughServer(READINGS))),
        BusOptions(free_endpoint(), free_endpoint()),
    )
    server.fault = refusing(PACK, 3)
    shared = ["--ship", tug, "--telemetry", options.telemetry, "--commands", options.commands]
    path = write_map(tmp_path, MAP.replace("0.01", "0.05"))
    stack.enter_context(running("controller", "--policy", "rules", *shared))
    stack.enter_context(
        running("bridge", "--format", "modbus", "--map", path, "--peer", server.address, *shared)
    )
    bus = stack.enter_context(PeerBus(options, (STATUS,), publish=False))

    def next_alarms():
        return {alarm["code"]: alarm["text"] for alarm in decode(bus.receive(60)).body["alarms"]}

    text = wait_for(lambda: next_alarms().get("equipment"))
    assert text == "Modbus plc refuses pack.mw: holding address 1: the value or count is not allowed"
    server.fault = refusing(None)
    wait_for(lambda: "equipment" not in next_alarms())
