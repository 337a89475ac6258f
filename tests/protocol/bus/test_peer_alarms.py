import pytest

from shipems_protocol.bus.messages import MessageError, Source
from shipems_protocol.bus.peer_alarms import ALARMS, AlarmSender, PeerAlarms


def said(source, texts):
    return Source(source).message(ALARMS, 0.0, {"texts": texts})


def test_alarm_lasts_while_it_is_repeated_and_goes_with_its_sender():
    sender, heard, sent = AlarmSender(Source("bridge")), PeerAlarms(), 0
    assert sender.message([], 0.0, 0.0) is None
    for tenth in range(200):
        if message := sender.message(["The PLC refuses"], 0.0, tenth / 10):
            heard.take(message, tenth / 10)
            sent += 1
        assert heard.in_force(tenth / 10) == [{"code": "equipment", "text": "The PLC refuses"}]
    assert sent == 20
    assert heard.in_force(25.0) == []


def test_each_source_clears_only_its_own_alarms():
    heard = PeerAlarms()
    for source, texts in (("fore", ["One"]), ("aft", ["Two", "One"]), ("aft", ["Three"]), ("fore", [])):
        heard.take(said(source, texts), 0.0)
    assert heard.in_force(0.0)[0]["text"] == "Three"


def test_many_long_alarms_make_one_short_line():
    heard = PeerAlarms()
    for source in range(100):
        heard.take(said(str(source), [f"{source}\n{at}" + "x" * 999 for at in range(99)]), source / 100)
    [alarm] = heard.in_force(1.0)
    assert alarm["text"].isprintable()
    assert len(alarm["text"]) < 1600
    assert alarm["text"].endswith(f"And {16 * 16 - 5} more")


@pytest.mark.parametrize("texts", [None, "One", [1], {"One": "Two"}])
def test_alarms_of_the_wrong_shape_are_dropped(texts):
    with pytest.raises(MessageError, match="list of strings"):
        PeerAlarms().take(said("bridge", texts), 0.0)
