import math
from dataclasses import replace

import pytest

from shipems_protocol.bus.messages import COMMAND, Command, MessageError, Source, decode, encode

PLAIN = Command(1.0, {"dg": 1.0}, {}, {"drive": 1.0}, 1.5, "optimal")


def sent(body):
    return Command.from_message(decode(encode(Source("test").message(COMMAND, 1.0, body))))


def test_optional_fields_cross_the_bus_and_are_left_out_when_empty():
    full = replace(
        PLAIN,
        limit_mw={"drive": 0.4},
        closed={"tie": False},
        alternate={"drive": True},
        on_open={"tie": {"drive": 0.5}},
        available_mw={"port": 0.3},
    )
    assert sent(full.body()) == full
    assert set(PLAIN.body()) == {"generators", "storage", "loads", "valid_s", "basis", "on_trip"}


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("limit_mw", {"drive": math.nan}),
        ("limit_mw", {"drive": -1}),
        ("closed", {"tie": "yes"}),
        ("alternate", [True]),
        ("on_open", 3),
        ("available_mw", {"port": None}),
    ],
)
def test_a_malformed_field_is_named(key, value):
    with pytest.raises(MessageError, match=key):
        sent(PLAIN.body() | {key: value})
