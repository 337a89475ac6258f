import os
import re
import shutil
import socket
import subprocess
from contextlib import closing

import pytest
from pymodbus.client import ModbusTcpClient
from structlog.testing import capture_logs

from shipems.bridge.modbus import ModbusEquipment
from shipems.bridge.modbus_probe import probe_modbus
from shipems_plant_sim.links.stand_in import open_stand_in
from shipems_protocol.bus.messages import GENERATORS, LOADS, STORAGE, Source
from shipems_protocol.wire.modbus_map import load_modbus_map
from tests.shipems.bridge.rig import SHIP, FakeController, address, command, relaying, tcp_address, write_map
from tests.support import wait_for

EQUIPMENT = """
poll_s = 0.025
[[device]]
id = "genset"
unit_id = 3
timeout_s = 30
read = [
  { point = "diesel.mw", number = 30508, type = "int16", unit = "kW", invalid = [0x8000] },
  { point = "diesel.online", number = 10001 },
]
write = [
  { point = "diesel.mw", number = 40001, type = "uint16", unit = "kW" },
  { point = "galley.fraction", number = 40010, bit = 2 },
  { point = "heartbeat", number = 40020, type = "uint16" },
  { point = "valid", number = 5 },
]
[[device]]
id = "battery"
timeout_s = 30
heartbeat_s = 0.2
word_order = "little"
read = [
  { point = "pack.mw", number = 40101, type = "int32", unit = "W", sign = -1 },
  { point = "pack.soc", number = 40103, type = "uint16", unit = "%", exponent = 40104 },
  { point = "heartbeat", number = 40105, type = "uint16" },
]
write = [{ point = "pack.mw", number = 40201, type = "int16", unit = "W", exponent = 40202 }]
"""


def readings(time_s=1.5):
    devices = {
        GENERATORS: {"diesel": {"mw": 1.25, "online": True}},
        STORAGE: {"pack": {"mw": -0.25, "soc": 0.555, "online": True}},
        LOADS: {name: {"mw": 0.5, "demand_mw": 0.75} for name in ("winch", "galley")},
    }
    return [Source("plant").message(topic, time_s, {"devices": found}) for topic, found in devices.items()]


def serve(at, map_path=None):
    link = open_stand_in("modbus", SHIP, listen=at, peer=None, transport="udp", map_path=map_path)
    link.publish(readings())
    return closing(link)


def bridge(stack, at, map_path):
    controller = stack.enter_context(closing(FakeController()))
    equipment = ModbusEquipment(load_modbus_map(SHIP, map_path), at, SHIP.control.period_s, 100)
    stack.enter_context(relaying(equipment, controller, modbus=True))
    return controller


def client(at):
    return ModbusTcpClient("127.0.0.1", port=int(at.split(":")[1]), timeout=30)


def mbpoll(at, *arguments):
    if not shutil.which("mbpoll"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("mbpoll is not installed")
    fixed = ["mbpoll", "-1", "-o", "10", "-p", at.split(":")[1]]
    printed = subprocess.run([*fixed, *arguments, "127.0.0.1"], capture_output=True, text=True, check=True)
    return [float(value) for value in re.findall(r"(?m)^\[\d+\]:\s+(\S+)", printed.stdout)]


def test_mbpoll_reads_the_default_points_from_the_stand_in():
    with serve(at := tcp_address()):
        found = mbpoll(at, "-t", "3:float", "-B", "-r", "1", "-c", "10")
    assert found == [1.5, 1.25, 1, -0.25, 0.555, 1, 0.5, 0.75, 0.5, 0.75]


def test_mbpoll_reads_mapped_points_from_the_stand_in(tmp_path):
    with serve(at := tcp_address(), write_map(tmp_path, EQUIPMENT)):
        assert mbpoll(at, "-a", "3", "-t", "3", "-r", "508") == [1250]
        assert mbpoll(at, "-a", "3", "-t", "1", "-r", "1") == [1]
        assert mbpoll(at, "-t", "4:int", "-r", "101") == [250_000]
        assert mbpoll(at, "-t", "4", "-r", "103", "-c", "2") == [5550, 2**16 - 2]


def test_equipment_is_polled_and_written_only_once_commanded(stack, tmp_path):
    at, path = tcp_address(), write_map(tmp_path, EQUIPMENT)
    link, other = stack.enter_context(serve(at, path)), stack.enter_context(client(at))
    other.write_register(9, 0x8001, device_id=3)
    controller = bridge(stack, at, path)
    storage = wait_for(lambda: link.publish(readings()) or controller.messages(STORAGE))[-1]
    assert storage.body["devices"]["pack"] == {"mw": -0.25, "soc": pytest.approx(0.555), "online": True}
    assert wait_for(controller.messages)[-1].body["devices"] == {"diesel": {"mw": 1.25, "online": True}}
    assert link.receive(0) is None

    def obeyed():
        controller.send(command(0))
        order = link.receive(0.05)
        return order if order and order.generators and order.storage else None

    order = wait_for(obeyed)
    assert (order.generators, order.storage, order.loads) == ({"diesel": 1.5}, {"pack": -0.25}, {"galley": 1})
    assert other.read_holding_registers(9, device_id=3).registers == [0x8005]


def test_lapse_clears_valid_and_stops_the_heartbeat(stack, tmp_path):
    at, path = tcp_address(), write_map(tmp_path, EQUIPMENT)
    stack.enter_context(serve(at, path))
    controller, other = bridge(stack, at, path), stack.enter_context(client(at))

    def held(register):
        return other.read_holding_registers(register, device_id=3).registers[0]

    wait_for(lambda: controller.send(command(0)) or held(19) > 2)
    controller.send(command(0, valid_s=0.05))
    wait_for(lambda: other.read_coils(4, device_id=3).bits[0] is False)
    beat = held(19)
    other.write_coil(4, True, device_id=3)
    wait_for(lambda: other.read_coils(4, device_id=3).bits[0] is False)
    assert held(19) == beat
    assert held(0) == 1500


def test_dead_device_holds_up_no_other(stack, tmp_path):
    at, mute = tcp_address(), socket.create_server(("127.0.0.1", 0))
    link = stack.enter_context(serve(at, write_map(tmp_path, EQUIPMENT)))
    # It takes the connection and never answers, so its first request outlasts the test.
    text = EQUIPMENT.replace(
        '"battery"\ntimeout_s = 30', f'"battery"\nhost = "{address(mute)}"\ntimeout_s = 3600'
    )
    controller = bridge(stack, at, write_map(tmp_path, text))
    stack.enter_context(mute)
    wait_for(lambda: len(set(controller.times())) > 3)
    assert wait_for(lambda: controller.send(command(0)) or link.receive(0.05)).generators == {"diesel": 1.5}
    assert not controller.messages(STORAGE)


def test_device_whose_heartbeat_stops_falls_silent_until_it_beats_again(stack, tmp_path):
    at, path = tcp_address(), write_map(tmp_path, EQUIPMENT)
    link = stack.enter_context(serve(at, path))
    with capture_logs() as logs:
        controller = bridge(stack, at, path)
        wait_for(lambda: link.publish(readings()) or controller.messages(STORAGE))
        wait_for(lambda: any("heartbeat has stopped" in entry["event"] for entry in logs))

    def storage_lag_s():
        times_s, storage = controller.times(), controller.messages(STORAGE)
        return times_s[-1] - (storage[-1].time_s if storage else 0) if times_s else 0

    wait_for(lambda: storage_lag_s() > 0.3)
    wait_for(lambda: link.publish(readings()) or storage_lag_s() <= 0)


def test_equipment_may_start_late_and_restart(stack):
    controller = bridge(stack, at := tcp_address(), None)
    for time_s in (50.0, 0.0):
        with serve(at) as link:
            link.publish(readings(time_s))
            controller.wait_to_hear(time_s)


def test_probe_finds_swapped_words_and_writes_nothing(tmp_path):
    text = '[[device]]\nword_order = "little"\ntimeout_s = 30\nread = [%s]\nwrite = [%s]' % (  # noqa: UP031
        '{ point = "diesel.mw", number = 30003, type = "float32" }',
        '{ point = "valid", number = 40001, type = "float32" }',
    )
    with serve(at := tcp_address()) as link:
        report = "\n".join(probe_modbus(load_modbus_map(SHIP, write_map(tmp_path, text)), at))
        assert link.receive(0) is None
    assert 'Plausible: word_order = "big" with byte_order = "big".' in report
