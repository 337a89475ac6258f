"""Whatever the bytes, a reader gives a sound result or an InputError."""

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st

from shipems_protocol.errors import InputError
from shipems_protocol.files.events_file import load_events
from shipems_protocol.files.mission_file import load_mission
from shipems_protocol.files.ship_file import load_ship, parse_ship, ship_to_toml
from tests.protocol.files.samples import EVENTS_TEXT, MISSION_TEXT, SHIP, SHIP_TEXT, save, workbook

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)
STAMPED_TEXT = "Date;Time;thruster (kW);kök\n01.03.2024;23:59:59;1.250,5;0,4\n02.03.2024;00:00:01;900;\n"
WORKBOOK = workbook(Data=[["time_s", "thruster", "kök"], [0, 1, 0.5], [1, 2, None]])
TOKENS = [*',;\t\n\r"#-.:[]()={}09 \0', "nan", "inf", "1e308", "-1e308", "9" * 400, "kW", "\ufeff", "²", "٣"]
SCRAPS = st.binary(max_size=4) | st.sampled_from(TOKENS).map(str.encode)
VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner, max_size=3),
    max_leaves=4,
)


@st.composite
def damaged(draw, *samples):
    """Random bytes seldom get past a header, so most cases are a good file with a few edits."""
    if draw(st.integers(0, 4)) == 4:
        return draw(st.sampled_from([b"", b"\xff\xfe", b"\xef\xbb\xbf", b"PK\x03\x04"])) + draw(st.binary())
    sample = draw(st.sampled_from(samples))
    data = bytearray(sample.encode() if isinstance(sample, str) else sample)
    for _ in range(draw(st.integers(1, 3))):
        start = len(data) - draw(st.integers(0, len(data)))
        data[start : start + draw(st.integers(0, 4))] = draw(SCRAPS)
    return bytes(data)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("bytes")


def outcome(read, path, *arguments):
    try:
        return read(path, *arguments)
    except InputError as error:
        assert str(error).startswith(str(path))
        assert str(error).isprintable()
        return None


@seeded
@given(damaged(SHIP_TEXT))
def test_any_bytes_as_a_ship(folder, data):
    if ship := outcome(load_ship, save(folder, data)):
        assert parse_ship(ship_to_toml(ship), "copy") == ship


@seeded
@given(st.data(), VALUES)
def test_any_value_under_any_key_of_a_ship(folder, data, value):
    whole = SHIP.model_dump(by_alias=True, exclude_none=True)
    table = data.draw(st.sampled_from([whole, whole["control"], *whole["storage"], *whole["load"]]))
    table[data.draw(st.sampled_from([*table, "max_kw"]))] = value
    if ship := outcome(load_ship, save(folder, tomli_w.dumps(whole))):
        assert parse_ship(ship_to_toml(ship), "copy") == ship


@seeded
@given(damaged(MISSION_TEXT, STAMPED_TEXT, WORKBOOK))
def test_any_bytes_as_a_mission(folder, data):
    if mission := outcome(load_mission, save(folder, data), SHIP):
        assert mission.demand_mw.shape == (len(mission.time_s), 2)
        assert ((mission.demand_mw >= 0) & (mission.demand_mw < [20, 6])).all()
        assert (np.diff(mission.time_s) > 0).all()
        assert 0 <= mission.time_s[0] <= mission.time_s[-1] <= 7 * 86_400
        assert set(mission.modes or ()) <= set(SHIP.modes)


@seeded
@given(damaged(EVENTS_TEXT))
def test_any_bytes_as_events(folder, data):
    for event in outcome(load_events, save(folder, data), SHIP) or ():
        assert 0 <= event.time_s <= 7 * 86_400
        assert event.target in ("diesel", "pack")
