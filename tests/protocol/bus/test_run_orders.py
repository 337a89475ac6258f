import pytest

from shipems_protocol.bus.messages import COMMAND, Command, MessageError, Source

PLAIN = Command(1.0, {"g": 1.0}, {}, {}, 1.5, "optimal")


def heard(body):
    return Command.from_message(Source("test").message(COMMAND, 1.0, body))


def test_a_command_with_no_orders_is_sent_as_it_always_was():
    assert "run" not in PLAIN.body()
    assert heard(PLAIN.body()) == PLAIN


def test_orders_may_be_flags_or_numbers():
    command = heard(PLAIN.body() | {"run": {"g": True, "h": 0.0}})
    assert [*command.body()["run"].items()] == [("g", True), ("h", False)]


@pytest.mark.parametrize("run", [["g"], {"g": "false"}, {"g": 0.5}, {"g": None}])
def test_a_doubtful_order_spoils_the_command(run):
    with pytest.raises(MessageError, match="run must map"):
        heard(PLAIN.body() | {"run": run})
