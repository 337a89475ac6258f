import math

import pytest

from shipems_protocol.errors import InputError
from shipems_protocol.wire.modbus_map import load_modbus_map
from shipems_protocol.wire.registers import READ_LIMITS, Span, join
from tests.shipems.bridge.rig import SHIP, write_map

POWER = '{ point = "winch.mw", number = 30001, type = "int16" }'


def register(tmp_path, keys, point="diesel.mw"):
    path = write_map(tmp_path, f'[[device]]\nread = [{POWER}]\nwrite = [{{ point = "{point}", {keys} }}]')
    return load_modbus_map(SHIP, path).devices[0].writes[0]


def holding(*words):
    return {("holding", address): word for address, word in enumerate(words)}


@pytest.mark.parametrize(
    ("keys", "words", "value"),
    [
        ('type = "float32"', [0xC37A, 0x8000], -250.5),
        ('type = "float32", word_order = "little"', [0x8000, 0xC37A], -250.5),
        ('type = "float32", byte_order = "little"', [0x7AC3, 0x0080], -250.5),
        ('type = "float32", word_order = "little", byte_order = "little"', [0x0080, 0x7AC3], -250.5),
        ('type = "float64"', [0xC06F, 0x5000, 0, 0], -250.5),
        ('type = "int16", unit = "kW"', [0xFF06], -0.25),
        ('type = "int16", unit = "kW", sign = -1', [250], -0.25),
        ('type = "uint16", unit = "kW", offset = -32000', [31750], -0.25),
        ('type = "int32", scale = 0.1', [0xFFFF, 0xF637], -250.5),
        ('type = "uint32", unit = "W"', [0xB2D0, 0x5E00], 3000),
        ('type = "int64", unit = "W", word_order = "little"', [0xFFFE, 0xFFFF, 0xFFFF, 0xFFFF], -2e-6),
        ('type = "uint64", unit = "W"', [0, 1, 0, 0], 2**32 / 1e6),
        ('type = "int16", unit = "W", exponent = 40002', [1234, 3], 1.234),
        ('type = "int16", exponent = 40002', [1234, 0xFFFE], 12.34),
    ],
)
def test_registers_read_and_write_as_the_map_says(tmp_path, keys, words, value):
    mapped = register(tmp_path, f"number = 40001, {keys}")
    assert mapped.read(holding(*words)) == pytest.approx(value)
    cells = holding(*words) | dict.fromkeys(mapped.span.cells, 0)
    assert mapped.write(value, cells)
    assert cells == holding(*words)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('type = "int16", invalid = [0x8000]', [0x8000]),
        ('type = "int16", invalid = [-32768]', [0x8000]),
        ('type = "uint16", invalid = [0xFFFF]', [0xFFFF]),
        ('type = "int32", word_order = "little", invalid = [0x80000000]', [0, 0x8000]),
        ('type = "float32"', [0x7FC0, 0]),
        ('type = "float32", invalid = [-9999]', [0xC61C, 0x3C00]),
        ('type = "float32", word_order = "little", invalid = [-999.9]', [0xF99A, 0xC479]),
        ('type = "float32", invalid = [0x7F7FFFFF]', [0x7F7F, 0xFFFF]),
        ('type = "float32", invalid = [0]', [0x8000, 0]),
        ('type = "float64", invalid = [-1]', [0xBFF0, 0, 0, 0]),
        ('type = "uint16", invalid = [65535.0]', [0xFFFF]),
        ('type = "uint64", invalid = [0x7FFFFFFFFFFFFFFF]', [0x7FFF, 0xFFFF, 0xFFFF, 0xFFFF]),
        ('type = "int16", exponent = 40002', [5, 0x8000]),
    ],
)
def test_invalid_value_reads_as_none(tmp_path, keys, words):
    assert math.isnan(register(tmp_path, f"number = 40001, {keys}").read(holding(*words)))


def test_writing_a_bit_leaves_its_neighbours_alone(tmp_path):
    mapped, cells = register(tmp_path, "number = 40001, bit = 9", "galley.fraction"), holding(0xFFFF)
    assert mapped.read(cells) == 1
    mapped.write(0, cells)
    assert (cells, mapped.read(cells)) == (holding(0xFDFF), 0)


@pytest.mark.parametrize(
    ("keys", "place"),
    [
        ("number = 1", ("coil", 0)),
        ("number = 40101, bit = 0", ("holding", 100)),
        ("number = 465536, bit = 0", ("holding", 65535)),
        ('table = "holding", address = 40001, bit = 0', ("holding", 40001)),
    ],
)
def test_numbers_count_from_one_and_addresses_from_zero(tmp_path, keys, place):
    mapped = register(tmp_path, keys, "valid")
    assert (mapped.table, mapped.address) == place


def test_reads_cover_125_registers_at_most_and_cut_no_value():
    floats = [Span("input", 2 * place, 2) for place in range(100)]
    assert join(floats, READ_LIMITS) == [Span("input", 0, 124), Span("input", 124, 76)]


def test_reads_cross_a_gap_only_when_allowed():
    spans = [Span("input", 0, 2), Span("input", 5, 1)]
    assert join(spans, READ_LIMITS) == spans
    assert join(spans, READ_LIMITS, max_gap=3) == [Span("input", 0, 6)]


@pytest.mark.parametrize(
    ("keys", "complaint"),
    [
        ("number = 40001", "give either a type"),
        ('address = 3, type = "int16"', "say where it is"),
        ('number = 40000, type = "int16"', "not a Modbus number"),
        ('number = 100, table = "holding", type = "int16"', "write address"),
        ('number = 100, type = "int16"', "holds single bits"),
        ("number = 1", "one bit can carry only"),
        ('number = 30001, type = "int16"', "cannot be written"),
        ('number = 465536, type = "int32"', "past the table's end"),
        ('number = 40001, type = "int16", exponent = 30002', "same table"),
        ('number = 40001, type = "int16", invalid = [0x10000]', "does not fit"),
        ('number = 40001, type = "int16", scale = 0.1, invalid = [-999.9]', "before scaling"),
        ('number = 40001, type = "float32", invalid = [1e39]', "does not fit"),
        ('number = 40001, type = "float32", invalid = ["none"]', "must be a number"),
        ('number = 40001, type = "int32" }, { point = "valid", number = 40002, bit = 0', "overlap"),
    ],
)
def test_bad_modbus_map_is_refused_with_the_reason(tmp_path, keys, complaint):
    with pytest.raises(InputError, match=complaint):
        register(tmp_path, keys)
