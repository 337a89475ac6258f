import errno
import random
import resource
import subprocess
import sys
import threading
import time

import msgpack
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from mcap.reader import make_reader

from shipems.examples import example_ship
from shipems_protocol.bus.messages import LOADS, Source, encode
from shipems_protocol.errors import InputError
from shipems_protocol.recording import recorder as recording
from shipems_protocol.recording import recording_file
from shipems_protocol.recording.recorder import Recorder
from shipems_protocol.recording.recording_file import Entry
from shipems_protocol.recording.recording_reader import open_recordings
from shipems_protocol.ship.ship import Ship
from tests.support import wait_for

SHIP = example_ship()


def noise(count, size=1000):
    """Payloads that do not compress."""
    generator = random.Random(count)
    return [msgpack.packb({"n": n, "noise": generator.randbytes(size)}) for n in range(count)]


def record(folder, payloads, budget_mb=10, first=()):
    recorder = Recorder(folder, SHIP, "rho", budget_mb)
    for message in first:
        recorder.record(message.topic, encode(message)[1])
    for payload in payloads:
        recorder.record(LOADS, payload)
    recorder.close()
    return recorder


def entries(of):
    return [item for item in of.read() if isinstance(item, Entry)]


def payloads_in(path):
    return [entry.payload for each in open_recordings(path) for entry in entries(each)]


def files(folder):
    return sorted(folder.glob("shipems-*.mcap"))


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(recording, "BURST_INTERVAL_S", 0.005)
    monkeypatch.setattr(recording, "RETRY_S", 0.05)


def test_messages_come_back_in_order_across_files_with_the_ship_and_policy(tmp_path):
    mode = Source("plant").message("mode", 0.0, {"mode": "battle"})
    record(tmp_path, noise(500), budget_mb=1, first=[mode])
    [found] = open_recordings(tmp_path)
    assert len(found.parts) > 2
    assert [entry.payload for entry in entries(found)] == [encode(mode)[1], *noise(500)]
    assert (next(found.read()), found.policy, found.losses() + found.damage()) == (SHIP, "rho", [])


def test_any_mcap_reader_finds_msgpack_channels_with_schemas(tmp_path):
    record(tmp_path, noise(3))
    with files(tmp_path)[0].open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        found = [(schema.name, channel.message_encoding) for schema, channel, _ in reader.iter_messages()]
        assert found == [(LOADS, "msgpack")] * 3
        assert [attachment.name for attachment in reader.iter_attachments()] == ["ship.toml"]


def test_the_budget_keeps_the_newest_and_says_the_start_is_missing(tmp_path):
    record(tmp_path, noise(1500), budget_mb=0.3)
    assert 0.2e6 < sum(path.stat().st_size for path in files(tmp_path)) <= 0.3e6
    [found] = open_recordings(tmp_path)
    kept = [entry.payload for entry in entries(found)]
    assert kept == noise(1500)[-len(kept) :]
    assert found.starts_mid_run and not found.gaps


def test_each_file_repeats_the_forecast_and_the_mode_an_operator_chose(tmp_path):
    plant, operator = Source("plant"), Source("operator")
    standing = [
        plant.message("mode", 0.0, {"mode": "cruise"}),
        operator.message("mode", 1.0, {"mode": "battle"}),
        plant.message("forecast", 2.0, {"period_s": 0.5, "loads": {"a": [1.0]}}),
        plant.message("forecast", 2.0, {"period_s": 0.5, "loads": {"b": [1.0]}, "merge": True}),
    ]
    replaced = plant.message("forecast", 0.0, {"period_s": 0.5, "loads": {"a": [9.0]}})
    repeat = plant.message("mode", 3.0, {"mode": "cruise", "repeat": True})
    record(tmp_path, noise(400), budget_mb=0.2, first=[replaced, *standing, repeat])
    for path in files(tmp_path):
        assert payloads_in(path)[:4] == [encode(message)[1] for message in standing]


def test_files_that_are_not_recordings_are_never_deleted(tmp_path):
    record(tmp_path, noise(5))
    keepsake = files(tmp_path)[0].rename(tmp_path / "the blackout.mcap")
    others = [keepsake, tmp_path / "notes.txt", tmp_path / "shipems-000001-20260101T000000Z.mcap"]
    for path in others[1:]:
        path.write_bytes(b"mine" * 100_000)
    before = [path.read_bytes() for path in others]
    record(tmp_path, noise(600), budget_mb=0.2)
    assert [path.read_bytes() for path in others] == before


def test_a_restart_adds_a_recording_and_leaves_the_earlier_one(tmp_path):
    record(tmp_path, noise(3))
    record(tmp_path, noise(4))
    assert [len(entries(each)) for each in open_recordings(tmp_path)] == [3, 4]


def test_a_reloaded_ship_is_read_back_in_its_place(tmp_path):
    renamed = SHIP.model_copy(update={"name": "Refitted"})
    recorder = Recorder(tmp_path, SHIP, "rho", 10)
    recorder.record(LOADS, b"before")
    recorder.change_ship(renamed)
    recorder.record("no such topic", b"ignored")
    recorder.record(LOADS, b"after")
    recorder.close()
    [found] = open_recordings(tmp_path)
    story = [item.name if isinstance(item, Ship) else item.payload for item in found.read()]
    assert (story, found.losses() + found.damage()) == ([SHIP.name, b"before", "Refitted", b"after"], [])


def test_a_missing_file_is_reported_as_a_gap(tmp_path):
    record(tmp_path, noise(500), budget_mb=1)
    lost = len(payloads_in(files(tmp_path)[1]))
    files(tmp_path)[1].unlink()
    [found] = open_recordings(tmp_path)
    assert len(entries(found)) == 500 - lost
    assert (found.starts_mid_run, found.gaps, found.lost_messages) == (False, 1, lost)


WRITER = """
import sys, time
from shipems_protocol.recording.recorder import Recorder
from shipems.examples import example_ship
recorder = Recorder(sys.argv[1], example_ship(), "rho", 10)
for number in range(100):
    recorder.record("command", bytes([number]))
time.sleep(600)
"""


def test_a_killed_writer_leaves_what_it_was_given_without_being_closed(tmp_path):
    def written():
        try:
            return len(payloads_in(tmp_path)) == 100
        except InputError:
            return False

    with subprocess.Popen([sys.executable, "-c", WRITER, tmp_path]) as process:
        try:
            wait_for(written)
        finally:
            process.kill()
    [found] = open_recordings(tmp_path)
    assert [entry.payload[0] for entry in entries(found)] == list(range(100))
    assert "unfinished" in found.damage()[0]


@pytest.fixture(scope="module")
def many_chunks(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    file = recording_file.RecordingFile(folder, 10**6)
    file.begin(recording_file.Heading("run", 0, "rho", "0", "0", 0), recording.ship_to_toml(SHIP), [])
    for number, payload in enumerate(noise(30, 300)):
        file.add(Entry(LOADS, payload, number, number))
        file.flush()
    file.finish()
    return files(folder)[0].read_bytes()


@settings(derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(where=st.floats(0, 1), garbage=st.binary(max_size=40), keep_rest=st.booleans())
def test_a_torn_or_garbled_file_gives_only_true_messages(tmp_path, many_chunks, where, garbage, keep_rest):
    cut = int(where * len(many_chunks))
    path = tmp_path / "torn.mcap"
    path.write_bytes(many_chunks[:cut] + garbage + many_chunks[cut + len(garbage) :] * keep_rest)
    intact = [payload for payload in noise(30, 300) if many_chunks.index(payload[-200:]) + 300 < cut]
    try:
        found = payloads_in(path)
    except InputError:
        found = []
    assert found[: len(intact)] == intact
    assert set(found) <= set(noise(30, 300))


def test_a_later_format_is_refused(tmp_path, many_chunks):
    path = tmp_path / "later.mcap"
    path.write_bytes(many_chunks.replace(b"format\x01\0\0\x001", b"format\x01\0\0\x002"))
    with pytest.raises(InputError, match="format 2; upgrade"):
        open_recordings(path)


def test_a_full_disk_is_reported_and_recording_resumes_with_a_gap(tmp_path, eager):
    recorder = Recorder(tmp_path, SHIP, "rho", 10)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def feed():
        recorder.record(LOADS, noise(1)[0])
        time.sleep(0.01)
        return recorder.problem

    feed()
    wait_for(lambda: files(tmp_path) and files(tmp_path)[0].stat().st_size and payloads_in(tmp_path))
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000, limits[1]))
        recorder.record(LOADS, noise(1, 3_000_000)[0])
        problem = wait_for(lambda: recorder.problem)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert str(tmp_path) in problem
    wait_for(lambda: not feed())
    recorder.close()
    [found] = open_recordings(tmp_path)
    assert len(entries(found)) >= 2 and found.gaps == 1


def test_a_disk_that_stays_full_is_not_littered_with_empty_files(tmp_path, monkeypatch):
    def full(_output):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(recording_file._BudgetedOutput, "flush", full)
    assert "No space left" in record(tmp_path, noise(10)).problem
    assert not files(tmp_path)


def test_a_file_is_synced_while_open_and_a_hung_sync_holds_up_no_write(tmp_path, eager, monkeypatch):
    syncing, released = threading.Event(), threading.Event()
    monkeypatch.setattr(recording_file.os, "fsync", lambda _: (syncing.set(), released.wait()))
    recorder = Recorder(tmp_path, SHIP, "rho", 10)
    try:
        recorder.record(LOADS, b"first")
        assert syncing.wait(60)
        recorder.record(LOADS, b"second")
        wait_for(lambda: payloads_in(tmp_path) == [b"first", b"second"])
    finally:
        released.set()
        recorder.close()


def test_a_hung_disk_blocks_no_caller_and_holds_bounded_memory(tmp_path, eager, monkeypatch):
    hung, released, flush = threading.Event(), threading.Event(), recording_file._BudgetedOutput.flush
    monkeypatch.setattr(recording, "QUEUE_MESSAGES", 50)
    monkeypatch.setattr(recording, "RETRY_S", 600)
    monkeypatch.setattr(
        recording_file._BudgetedOutput, "flush", lambda output: (hung.set(), released.wait(), flush(output))
    )
    recorder = Recorder(tmp_path, SHIP, "rho", 10)
    recorder.record(LOADS, b"first")
    assert hung.wait(60)
    for payload in noise(500):
        recorder.record(LOADS, payload)
    assert "cannot keep up" in recorder.problem
    released.set()
    recorder.close()
    assert payloads_in(tmp_path) == [b"first", *noise(500)[:50]]


@pytest.mark.parametrize(("name", "budget_mb"), [("a file", 10), ("new", 0), ("new", float("nan"))])
def test_a_mistaken_folder_or_budget_is_refused(tmp_path, name, budget_mb):
    (tmp_path / "a file").touch()
    with pytest.raises(InputError):
        Recorder(tmp_path / name, SHIP, "rho", budget_mb)
