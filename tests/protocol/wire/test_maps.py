import re
import struct
from pathlib import Path

import pytest

from shipems.bridge.printout import print_modbus_map, print_stream_map
from shipems.examples import example_ship
from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import parse_ship
from shipems_protocol.wire.modbus_map import load_modbus_map
from shipems_protocol.wire.stream_map import load_stream_map, points_of
from tests.shipems.bridge.rig import SHIP, write_map

RAW_MAP = """
byte_order = "big"
read = [
  { point = "time_s", type = "uint32", unit = "ms" },
  { skip = 2, type = "int16" },
  { point = "pack.mw", type = "int16", unit = "kW", sign = -1, scale = 0.5 },
  { point = "pack.soc", type = "uint8", unit = "%" },
  { point = "pack.online", type = "uint8", scale = -1, offset = 1, byte = 15 },
]
"""


def names(blocks):
    return [point.signal.name for point in points_of(blocks)]


def ship_with_loads(count):
    loads = tuple(SHIP.loads[0].model_copy(update={"id": f"load{number}"}) for number in range(count))
    return SHIP.model_copy(update={"loads": loads})


def test_default_points_follow_the_ship_file():
    default = load_stream_map("gtnet", SHIP, None)
    assert " ".join(names(default.reads)) == (
        "time_s diesel.mw diesel.online pack.mw pack.soc pack.online "
        "winch.mw winch.demand_mw galley.mw galley.demand_mw"
    )
    assert names(default.writes) == ["valid", "diesel.mw", "pack.mw", "winch.fraction", "galley.fraction"]


def test_lines_come_last():
    ring = example_ship("ring")
    last = ring.lines[-1].id
    assert names(load_stream_map("raw", ring, None).reads)[-2:] == [f"{last}.mw", f"{last}.online"]


def test_map_sets_order_type_unit_scale_sign_and_place(tmp_path):
    (block,) = load_stream_map("raw", SHIP, write_map(tmp_path, RAW_MAP)).reads
    payload = struct.pack(">I4xhB4xB", 1500, 500, 55, 0)
    values = [
        point.from_wire(number) for point, number in zip(block.points, block.unpack(payload), strict=True)
    ]
    assert values == [1.5, -0.25, 0.55, 1]
    assert (
        block.pack([point.to_wire(value) for point, value in zip(block.points, values, strict=True)])
        == payload
    )


def test_keywords_may_be_in_any_case(tmp_path):
    text = 'Byte_Order = "LITTLE"\nwrite = [{ point = "valid", type = "Int32" }]'
    (block,) = load_stream_map("gtnet", SHIP, write_map(tmp_path, text)).writes
    assert block.pack([1]) == struct.pack("<i", 1)


def test_setpoint_too_large_for_its_type_is_held_at_the_limit(tmp_path):
    path = write_map(tmp_path, 'write = [{ point = "pack.mw", type = "int16", unit = "W" }]')
    (point,) = points_of(load_stream_map("raw", SHIP, path).writes)
    assert (point.to_wire(1.0), point.to_wire(-1.0)) == (32767, -32768)


def test_large_ship_is_split_over_asyncip_blocks_and_gtnet_channels(tmp_path):
    ship = example_ship()
    assert [len(block.slots) for block in load_stream_map("asyncip", ship, None).reads] == [64, 41]
    channelled = load_stream_map("gtnet", ship, write_map(tmp_path, "split = 30"))
    assert [len(block.slots) for block in channelled.reads] == [30, 30, 30, 15]
    assert channelled.channels == 4


def test_point_limits_are_checked_at_the_start(tmp_path):
    assert len(names(load_stream_map("gtnet", ship_with_loads(147), None).reads)) == 300
    with pytest.raises(InputError, match="302 points, and GTNET-SKT carries 300"):
        load_stream_map("gtnet", ship_with_loads(148), None)
    with pytest.raises(InputError, match="11 channels"):
        load_stream_map("gtnet", example_ship(), write_map(tmp_path, "split = 10"))
    with pytest.raises(InputError, match="a packet holds 65507"):
        load_stream_map("villas", ship_with_loads(8200), None)


@pytest.mark.parametrize(
    ("format_name", "text"),
    [("gtnet", "split = 4"), ("gtnet", "header = true"), ("asyncip", ""), ("villas", ""), ("raw", RAW_MAP)],
)
def test_printed_map_reads_back_the_same(tmp_path, format_name, text):
    path = write_map(tmp_path, text)
    first = load_stream_map(format_name, SHIP, path)
    path.write_text(print_stream_map(first, SHIP))
    again = load_stream_map(format_name, SHIP, path)
    assert [block.slots for block in again.reads + again.writes] == [
        block.slots for block in first.reads + first.writes
    ]
    assert (again.byte_order, again.header) == (first.byte_order, first.header)


def test_printed_modbus_map_reads_back_the_same(tmp_path):
    default, path = load_modbus_map(SHIP, None), tmp_path / "map.toml"
    path.write_text(print_modbus_map(default, SHIP))
    again = load_modbus_map(SHIP, path)
    assert (again.devices[0].reads, again.devices[0].writes) == (
        default.devices[0].reads,
        default.devices[0].writes,
    )


@pytest.mark.parametrize(
    ("format_name", "text", "complaint"),
    [
        ("gtnet", 'read = [{ point = "deisel.mw" }]', 'read number 1: .*did you mean "diesel.mw"'),
        ("gtnet", 'read = [{ point = "diesel.mw", scael = 2 }]', 'did you mean "scale"'),
        ("gtnet", 'read = [{ point = "diesel.mw", unit = "mW" }]', '"MW", "kW", "W"'),
        ("gtnet", 'read = [{ point = "diesel.mw", scale = 0 }]', "scale is 0"),
        ("gtnet", 'read = [{ point = "diesel.mw", type = "float64" }]', "cannot carry float64"),
        ("gtnet", 'read = [{ point = "diesel.mw", byte = 4 }]', "byte is for raw"),
        ("gtnet", 'read = [{ point = "diesel.mw", skip = 1 }]', "both point and skip"),
        ("gtnet", 'read = [{ point = "diesel.mw" }, { point = "diesel.mw" }]', "listed 2 times"),
        ("gtnet", 'read = [{ point = "pack.mw" }]', '"pack.soc" is missing'),
        ("gtnet", "read = []", "no point of any device"),
        ("gtnet", 'write = [{ point = "winch.fraction", type = "int32" }]', "only be 0 or 1"),
        ("gtnet", "split = 31", "allows 30"),
        ("gtnet", "[[device]]", "Modbus map"),
        ("villas", "split = 8", "split is for"),
        ("asyncip", "header = true", "header is for"),
        ("raw", 'write = [{ point = "pack.mw", type = "uint32" }]', "cannot be negative"),
        ("raw", 'write = [{ point = "valid" }, { point = "pack.mw", byte = 2 }]', "reach 4"),
    ],
)
def test_bad_map_is_refused_with_the_reason(tmp_path, format_name, text, complaint):
    with pytest.raises(InputError, match=complaint):
        load_stream_map(format_name, SHIP, write_map(tmp_path, text))


@pytest.mark.parametrize(("text", "complaint"), [("", "format = 1"), ("format = 2\nnew = 1", "upgrade")])
def test_map_needs_a_version_that_is_known(tmp_path, text, complaint):
    (tmp_path / "map.toml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        load_stream_map("gtnet", SHIP, tmp_path / "map.toml")


@pytest.mark.parametrize(("page", "format_name"), [("bridge", "gtnet"), ("modbus", "modbus")])
def test_map_in_the_docs_is_one_that_loads(tmp_path, page, format_name):
    text = (Path(__file__).parents[3] / "docs" / f"{page}.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"(?s)```toml\nformat = 1\n(.*?)```", text)
    path = write_map(tmp_path, example)
    files_page = (Path(__file__).parents[3] / "docs/files.md").read_text(encoding="utf-8")
    ship = parse_ship(re.findall(r"(?s)```toml\n(.*?)```", files_page)[0], "manual")
    if format_name == "modbus":
        points = load_modbus_map(ship, path).writes
    else:
        points = points_of(load_stream_map(format_name, ship, path).writes)
    assert "pack.mw" in [point.signal.name for point in points]
