"""Reported limits, `manual`, starts and stops, and power fed back, from the plant to the bus and back."""

import math
from contextlib import closing

import numpy as np
import pytest

from shipems.bridge.coverage import gaps
from shipems.bridge.far_side import Frame
from shipems.bridge.modbus import ModbusEquipment
from shipems.bridge.planned import Planned
from shipems.bridge.setpoints import Setpoints
from shipems.bridge.simulator import Simulator
from shipems.bridge.telemetry import Readings
from shipems.processes.rehearsal import rehearsal_map
from shipems_plant_sim.links.stand_in import open_stand_in
from shipems_protocol.bus.messages import GENERATORS, LOADS, STORAGE, Source
from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import parse_ship
from shipems_protocol.ship.mission import Mission
from shipems_protocol.wire import signals
from shipems_protocol.wire.modbus_map import load_modbus_map
from shipems_protocol.wire.points import Point
from shipems_protocol.wire.sockets import open_channels
from shipems_protocol.wire.stream_map import load_stream_map
from tests.shipems.bridge.rig import SHIP, SHIP_TEXT, command, free_udp_port, tcp_address, write_map
from tests.support import wait_for

STARTING = parse_ship(
    SHIP_TEXT.replace("max_mw = 2.0", "max_mw = 2.0\nstart_s = 20").replace(
        "5.0\n", "5.0\nfeeds_back = true\n"
    ),
    "tug.toml",
)
REPORTS = {
    GENERATORS: {
        "diesel": {
            "mw": 0.0,
            "online": False,
            "max_mw": 1.5,
            "manual": True,
            "available": False,
            "isochronous": True,
        }
    },
    STORAGE: {
        "pack": {"mw": 0.0, "soc": 0.5, "online": True, "max_mw": 0.25, "max_charge_mw": 0.0, "manual": False}
    },
    LOADS: {"winch": {"mw": -0.5, "demand_mw": -0.5}, "galley": {"mw": 0.25, "demand_mw": 0.25}},
}


def names(listed):
    return [signal.name for signal in listed]


def points(listed):
    return [Point.plain(signal, "float64") for signal in listed]


def test_start_s_only_adds_to_the_end_of_the_default_points():
    assert names(signals.default_reads(STARTING)) == [*names(signals.default_reads(SHIP)), "diesel.available"]
    assert names(signals.default_writes(STARTING)) == [*names(signals.default_writes(SHIP)), "diesel.run"]


@pytest.mark.parametrize("format_name", ["gtnet", "asyncip", "villas", "raw", "modbus"])
def test_each_field_crosses_each_format(stack, tmp_path, format_name):
    path, port = tmp_path / "map.toml", free_udp_port(2)
    path.write_text(rehearsal_map(format_name, STARTING))
    if format_name == "modbus":
        far, near = tcp_address(), None
    else:
        far, near = f"127.0.0.1:{port}", f"127.0.0.1:{port + 1}"
    link = open_stand_in(format_name, STARTING, listen=far, peer=near, transport="udp", map_path=path)
    stack.callback(link.close)
    if format_name == "modbus":
        equipment = ModbusEquipment(load_modbus_map(STARTING, path), far, 0.25, 1000)
    else:
        equipment = Simulator(
            load_stream_map(format_name, STARTING, path), open_channels("udp", near, far, 1), 1000
        )
    stack.enter_context(closing(equipment))
    readings, setpoints = Readings(equipment.reads, one_layout=near), Setpoints(equipment.writes, 0.25)

    def heard(time_s, reports):
        messages = [
            Source("plant").message(topic, time_s, {"devices": each}) for topic, each in reports.items()
        ]
        frame = wait_for(
            lambda: link.publish(messages) or ((at := equipment.read()) and at.time_s == time_s and at)
        )
        return readings.devices(frame)

    assert heard(1.0, REPORTS) == REPORTS
    plain = {"mw": 1.0, "online": True}
    assert heard(2.0, REPORTS | {GENERATORS: {"diesel": plain}})[GENERATORS]["diesel"] == plain | {
        "manual": False, "available": True, "isochronous": False,
    }  # fmt: skip
    for run in (True, False):
        setpoints.accept(command(2.0, run={"diesel": run}), 0.0)
        order = setpoints.take(0.0)

        def obeyed(order=order, run=run):
            equipment.write(order)
            equipment.read()
            return (given := link.receive(0.05)) and given.run == {"diesel": run}

        wait_for(obeyed)


@pytest.mark.parametrize(
    ("value", "reported", "doubt"),
    [
        (-0.001, 0.0, ""),
        (0.9999999, None, ""),
        (math.nan, None, ""),
        (-0.5, None, "sign = -1"),
        (500, None, "unit"),
    ],
)
def test_limit_that_cannot_be_right_is_left_out_alone_and_explained(value, reported, doubt):
    known = signals.readable(SHIP)
    readings = Readings(
        points(known[f"pack.{field}"] for field in ("mw", "soc", "max_charge_mw")), one_layout=True
    )
    report = readings.devices(Frame(0.0, [0.1, 0.5, value]))[STORAGE]["pack"]
    assert (report["mw"], report.get("max_charge_mw")) == (0.1, reported)
    assert [doubt in text for text in readings.doubts] == [True] * bool(doubt)


def test_load_that_feeds_back_cannot_be_mapped_unsigned(tmp_path):
    path = write_map(tmp_path, 'read = [{ point = "winch.mw", type = "uint16", unit = "kW" }]')
    load_stream_map("raw", SHIP, path)
    with pytest.raises(InputError, match="runs both ways"):
        load_stream_map("raw", STARTING, path)


def test_map_from_before_a_set_had_start_s_is_warned_of():
    reads = points(signals.default_reads(STARTING))
    assert not list(gaps(STARTING, reads, points(signals.default_writes(STARTING))))
    [(gap, devices)] = gaps(STARTING, reads, points(signals.default_writes(SHIP)))
    assert "never start" in gap
    assert "diesel" in devices


def test_no_set_is_stopped_by_a_lapse_or_by_a_command_that_does_not_name_it():
    setpoints = Setpoints(points(signals.default_writes(STARTING)), 0.25)

    def valid_and_run(now_s, online, run=None):
        setpoints.online = {"diesel": online}
        if run is not None:
            setpoints.accept(command(now_s, valid_s=1.0, run=run), now_s)
        values = setpoints.take(now_s).values
        return values[0], values[-1]

    assert valid_and_run(0, True, {}) == (1, 1)
    assert valid_and_run(1, True, {"diesel": False}) == (1, 0)
    assert valid_and_run(3, False) == (0, 0)
    # Started by hand while the command was lapsed.
    assert valid_and_run(4, True) == (0, 1)
    assert valid_and_run(5, False, {"diesel": True}) == (1, 1)
    # A start that is under way carries on.
    assert valid_and_run(7, False) == (0, 1)


def test_forecast_on_a_clock_that_tells_the_date_has_its_modes_on_that_clock():
    mission = Mission(np.array([0.0, 10.0, 90.0]), np.ones((3, 2)), ("transit", "towing", "towing"))
    planned, origin_s = Planned(SHIP, mission, from_first_frame=True), 1.8e9
    planned.mode(origin_s)
    [forecast] = planned.forecast(Source("bridge"), origin_s + 2, 0.0)
    assert forecast.time_s == origin_s + 2
    assert forecast.body["modes"] == [[origin_s + 2, "transit"], [origin_s + 10, "towing"]]
