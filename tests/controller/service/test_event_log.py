"""The event log on disk, on the bus, and between the two of a pair."""

import json
from contextlib import closing

import pytest

from shipems_controller.alerts.event_log import EventLog
from shipems_controller.service.keeping.log_file import EVENTS_FILE, LogFile
from shipems_controller.service.keeping.log_keeper import PAGE_EVENTS, LogKeeper
from shipems_controller.service.own_alarms import as_findings
from shipems_protocol.bus.event_log import LOG, MOST_EVENTS, LogCopy
from shipems_protocol.bus.messages import MessageError, Source, decode, encode
from tests.support import wait_for


def add(keeper, *texts, joining=False):
    log = EventLog()
    for text in texts:
        log.note(1.0, "alarm", "dg1", text)
    keeper.collect(log, joining=joining)


def texts(holder):
    return [event.text for event in holder.events]


def reopened(folder):
    with closing(LogFile(folder)) as file:
        return texts(LogKeeper(file))


def test_the_latest_events_outlast_a_restart_in_a_file_that_stays_small(tmp_path):
    with closing(LogFile(tmp_path)) as file:
        keeper = LogKeeper(file)
        for hundred in range(50):
            add(keeper, *(f"é\n{100 * hundred + at}" for at in range(100)))
    assert reopened(tmp_path) == [f"é\n{at}" for at in range(5000 - MOST_EVENTS, 5000)]
    assert len((tmp_path / EVENTS_FILE).read_bytes().splitlines()) <= 2 * MOST_EVENTS + 1


def test_a_line_torn_by_a_power_cut_costs_only_itself(tmp_path):
    with closing(LogFile(tmp_path)) as file:
        add(LogKeeper(file), "one", "two")
    (path := tmp_path / EVENTS_FILE).write_bytes(path.read_bytes()[:-9] + b"\0\xff")
    with closing(LogFile(tmp_path)) as file:
        add(LogKeeper(file), "three")
    assert reopened(tmp_path) == ["one", "three"]


def test_a_log_of_a_later_format_is_kept_aside(tmp_path):
    (tmp_path / EVENTS_FILE).write_text(later := json.dumps({"format": 2}) + "\n{}\n")
    assert reopened(tmp_path) == []
    assert (tmp_path / f"{EVENTS_FILE}.aside").read_text() == later


def test_a_disk_that_fails_is_told_of_and_loses_nothing_once_it_is_back(tmp_path):
    with closing(LogFile(folder := tmp_path / "state")) as file:
        add(keeper := LogKeeper(file), "one")
        assert "No such file" in wait_for(lambda: keeper.problem)
        folder.mkdir()
        add(keeper, "two")
        wait_for(lambda: not keeper.problem)
    assert reopened(folder) == ["one", "two"]


def test_a_listener_that_comes_late_has_the_whole_log_in_ten_seconds_and_news_at_once():
    keeper, copy, source = LogKeeper(), LogCopy(), Source("controller")

    def hear(now_s):
        copy.take(decode(encode(source.message(LOG, 0.0, keeper.page(now_s)))))

    add(keeper, *map(str, range(MOST_EVENTS)))
    for second in range(4):
        keeper.page(second)
    for second in range(MOST_EVENTS // PAGE_EVENTS):
        assert not copy.is_whole
        hear(10.0 + second)
    assert copy.is_whole and keeper.page(19.1) is None
    add(keeper, "news")
    hear(19.2)
    assert copy.events == keeper.events and texts(copy)[::1999] == ["1", "news"]


def test_a_standby_that_joins_keeps_its_own_past_and_takes_the_rest_once():
    active, standby = LogKeeper(), LogKeeper()
    add(standby, "only the standby saw this")
    for keeper in (active, standby):
        add(keeper, "both saw this", "both saw this")
    add(active, "it was away for this")
    add(standby, "old news, as it seemed on joining", joining=True)
    standby.merge([list(event) for event in active.events])
    assert texts(standby) == ["only the standby saw this", *texts(active)]


@pytest.mark.parametrize(
    "events", [None, [7], [[1, 2, "a"]], [["now", 1, "", "", "", ""]], [[1, 1, "", "", 3, ""]]]
)
def test_a_log_of_the_wrong_shape_is_refused(events):
    body = {"edition": "a", "first": 0, "count": 1, "events": events}
    with pytest.raises(MessageError):
        LogCopy().take(Source("other").message(LOG, 0.0, body))


def test_a_peers_alert_is_the_same_one_while_only_its_figure_changes():
    said = ["dg1.mw is 310.5, over 1.35", "dg1.mw is 298, over 1.35", "dg2.mw is 298, over 1.35"]
    one, again, other = (finding.id for finding in as_findings(said, []))
    assert one == again != other
