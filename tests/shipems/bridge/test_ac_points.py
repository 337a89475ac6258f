"""Frequency, limits, ties and second feeds, from the plant to the bus and back."""

from dataclasses import replace

import pytest

from shipems.bridge.coverage import gaps
from shipems.bridge.far_side import Frame
from shipems.bridge.setpoints import Setpoints
from shipems.bridge.telemetry import Readings
from shipems_plant_sim.links.stand_in_points import Translator
from shipems_protocol.bus.messages import GENERATORS, Command
from shipems_protocol.bus.telemetry import TELEMETRY
from shipems_protocol.wire import signals
from shipems_protocol.wire.points import Point
from tests.plant_sim.rig import battery, drive, generator, line, load, plant_of, ship_of

SHIP = ship_of(
    [generator(bus="port", max_mva=12.0)],
    [load("drive", bus="port"), load("gear", bus="port", steps=1, alternate_bus="stbd")],
    [battery(bus="stbd")],
    [line("tie", "port", "stbd", close_s=5.0)],
    control={"frequency_hz": 50},
)
PLAIN = Command(0.0, {"g": 1.0}, {"b": 0.0}, {"drive": 1.0, "gear": 1.0}, 1.5, "optimal")
READS, WRITES = (
    [Point.plain(signal, "float64") for signal in known(SHIP).values()]
    for known in (signals.readable, signals.writable)
)


def written(command, online):
    setpoints = Setpoints(WRITES, 0.5)
    setpoints.online = online
    setpoints.accept(command, 0.0)
    return setpoints.take(0.0).values


def test_every_field_of_the_table_is_a_point():
    fields = {(topic, name) for topic, names in TELEMETRY.items() for name in names}
    assert {(point.signal.group, point.signal.field) for point in READS if point.signal.device} == fields


def test_the_new_keys_add_to_the_end_of_the_default_points():
    reads, writes = (
        [signal.name for signal in each(SHIP)] for each in (signals.default_reads, signals.default_writes)
    )
    assert reads[-6:] == ["tie.online", "g.hz", "b.hz", "g.mvar", "tie.available", "gear.alternate"]
    assert writes[-4:] == ["gear.fraction", "drive.limit_mw", "tie.closed", "gear.alternate"]


def test_what_the_dynamic_plant_reads_comes_out_of_the_bridge():
    plant, translator = plant_of(SHIP, [2.0, 1.0], kind="dynamic"), Translator(SHIP)
    drive(plant, 2, g=2.0, also={"alternate": {"gear": True}})
    translator.observe(messages := plant.measurements())
    heard = Readings(READS, one_layout=True).devices(Frame(1.0, translator.values(READS)))
    for message in messages:
        for name, fields in message.body["devices"].items():
            assert heard[message.topic][name].items() >= fields.items()


@pytest.mark.parametrize(("hz", "doubted"), [(0.0, False), (12.0, False), (500.0, True)])
def test_a_frequency_in_the_wrong_scale_is_left_out_but_its_device_is_heard(hz, doubted):
    points = [point for point in READS if point.signal.name in ("g.mw", "g.hz")]
    readings = Readings(points, one_layout=False)
    heard = readings.devices(Frame(0.0, [1.0, hz]))[GENERATORS]["g"]
    assert (heard["mw"], "hz" not in heard, bool(readings.doubts)) == (1.0, doubted, doubted)


def test_a_whole_command_reaches_the_stand_in():
    command = replace(
        PLAIN,
        on_trip={"g": {"drive": 0.0, "gear": 1.0}},
        limit_mw={"drive": 2.5},
        closed={"tie": False},
        alternate={"gear": True},
        on_open={"tie": {"drive": 0.5, "gear": 1.0}},
        available_mw={"port": 3.0, "stbd": 4.0},
    )
    assert Translator(SHIP).command(WRITES, written(command, {})) == command


def test_with_no_order_breakers_stay_as_they_are_read_and_drives_have_no_limit():
    got = Translator(SHIP).command(WRITES, written(PLAIN, {"tie": False, "gear": True}))
    assert (got.closed, got.alternate, got.limit_mw) == ({"tie": False}, {"gear": True}, {})


def test_a_map_that_cannot_move_a_second_feed_is_warned_of():
    writes = [point for point in WRITES if point.signal.field != "alternate"]
    [(warning, devices)] = gaps(SHIP, READS, writes)
    assert "never be moved" in warning and devices == '"gear"'
