"""The bridge's Modbus side, on a ship whose sets start and stop, with the test as the controller."""

import time
from contextlib import ExitStack, closing

from shipems.bridge.modbus import ModbusEquipment
from shipems.bridge.setpoints import Setpoints
from shipems.bridge.telemetry import Readings
from shipems.examples.makers import example_map_text
from shipems_protocol.bus.messages import Command
from shipems_protocol.files.ship_file import parse_ship
from shipems_protocol.wire.modbus_map import load_modbus_map
from tests.support import wait_for

SHIP_TEXT = """
format = 1
name = "Launch"
control = { period_s = 0.05, frequency_hz = 60 }
generator = [{ id = "dg1", max_kw = 300, start_s = 10 }, { id = "dg2", max_kw = 300, start_s = 10 }]
storage = [{ id = "pack", kind = "battery", max_kw = 90, capacity_kwh = 100 }]
load = [{ id = "hotel", rated_kw = 200, weight = 1 }]
"""
SHIP = parse_ship(SHIP_TEXT, "launch.toml")


def example(*choices):
    """Patient, for a busy machine, and quick to retry."""
    text = example_map_text(SHIP, choices).replace("\nunit_id", "\ntimeout_s = 30\nunit_id")
    return text.replace("retry_s = 2 ", "retry_s = 0.05 ")


class DeviceRig:
    def __init__(self, stack, folder, text, peer=None, fresh_s=SHIP.control.period_s):
        (path := folder / "map.toml").write_text(text)
        self.equipment = ModbusEquipment(load_modbus_map(SHIP, path), peer, fresh_s, 1000)
        self.bridge = stack.enter_context(ExitStack())
        self.bridge.enter_context(closing(self.equipment))
        self._readings = Readings(self.equipment.reads, one_layout=False)
        self._setpoints = Setpoints(self.equipment.writes, SHIP.control.period_s)
        self.run, self.pack_mw, self.commanding = {"dg1": False, "dg2": False}, 0.0, True
        self.seen = {}

    def turn(self):
        now_s = time.monotonic()
        if self.commanding:
            sets, pack = dict.fromkeys(self.run, 0.0), {"pack": self.pack_mw}
            self._setpoints.accept(Command(0, sets, pack, {"hotel": 1}, 60, "optimal", run=self.run), now_s)
        else:
            self._setpoints.lapse(now_s)
        if order := self._setpoints.take(now_s):
            self.equipment.write(order)
        if frame := self.equipment.read():
            topics = self._readings.devices(frame).values()
            self.seen = {name: fields for devices in topics for name, fields in devices.items()}

    def until(self, condition):
        return wait_for(lambda: self.turn() or condition())

    def until_seen(self, name, **fields):
        def rounded():
            return {key: round(value, 6) for key, value in self.seen.get(name, {}).items()}

        self.until(lambda: fields.items() <= rounded().items())

    def let_pass(self, mock, requests=20):
        count = mock.requests + requests
        self.until(lambda: mock.requests >= count)
