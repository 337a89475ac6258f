import shutil
import socket

import msgpack
import pytest
import zmq

from shipems_protocol.bus.ends import BusOptions, ControllerBus, PeerBus
from shipems_protocol.bus.keygen import make_keys
from shipems_protocol.bus.messages import MessageError, Source, decode, is_set
from shipems_protocol.errors import InputError
from tests.support import wait_for

ANY_PORT = "tcp://127.0.0.1:*"
IPC = BusOptions("ipc://telemetry", "ipc://commands")


@pytest.fixture(autouse=True)
def short_paths(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def passes(sender, receiver, name="test"):
    sender.send(Source(name).message("command", 0.0, {}))
    return name in [decode(frames).source for frames in iter(lambda: receiver.receive(0.01), None)]


def envelope(**changes):
    return [b"mode", msgpack.packb({"v": 1.0, "source": "matlab", "seq": 7.0, "time_s": 0.0} | changes)]


def test_whole_numbers_may_come_as_doubles():
    assert repr(decode(envelope()).seq) == "7"
    assert [is_set({"merge": value}, "merge") for value in (1, 1.0, True, 0.0, None)] == [1, 1, 1, 0, 0]


@pytest.mark.parametrize(
    "changes", [{"v": 1.5}, {"v": True}, {"seq": 7.5}, {"seq": True}, {"seq": float("nan")}, {"seq": "7"}]
)
def test_what_is_not_a_whole_number_is_still_dropped(changes):
    with pytest.raises(MessageError):
        decode(envelope(**changes))


@pytest.mark.parametrize("value", ["true", 2, [1]])
def test_a_flag_that_is_neither_true_nor_false_is_refused(value):
    with pytest.raises(MessageError, match="repeat"):
        is_set({"repeat": value}, "repeat")


def test_a_live_ipc_address_is_not_taken_from_its_owner():
    with ControllerBus(IPC) as first:
        with pytest.raises(InputError, match="in use; stop the controller"):
            ControllerBus(IPC)
        with PeerBus(IPC, ("command",)) as client:
            wait_for(lambda: passes(client, first) and passes(first, client))


def test_a_dead_ipc_address_is_taken_and_a_file_is_not(tmp_path):
    with socket.socket(socket.AF_UNIX) as killed:
        killed.bind("telemetry")
    ControllerBus(IPC).close()
    (tmp_path / "ship.toml").write_text("mine")
    with pytest.raises(InputError, match="exists"):
        ControllerBus(BusOptions("ipc://ship.toml", IPC.commands))
    assert (tmp_path / "ship.toml").read_text() == "mine"


def test_both_ends_give_up_on_a_dead_link_before_tcp_backs_off_far():
    """bench/test_cable.py pulls a real cable."""
    with ControllerBus(IPC) as server, PeerBus(IPC, ()) as client:
        for end in (server.inbox, server.outbox, client.inbox, client.outbox):
            assert 0 < end.getsockopt(zmq.CONNECT_TIMEOUT) <= end.getsockopt(zmq.TCP_MAXRT) <= 2000


@pytest.mark.parametrize("addresses", [(ANY_PORT, ANY_PORT), (IPC.telemetry, IPC.commands)])
def test_a_revoked_key_is_cut_off_and_the_others_return_with_whatever_key_is_on_disk(tmp_path, addresses):
    make_keys(keys := tmp_path / "keys")
    with (
        ControllerBus(BusOptions(*addresses, keys / "controller")) as server,
        PeerBus(BusOptions(*server.bound, keys / "bridge"), ("command",)) as kept,
        PeerBus(BusOptions(*server.bound, keys / "plant"), ("command",)) as revoked,
    ):
        wait_for(lambda: passes(revoked, server) and passes(server, revoked))
        path = keys / "controller" / "clients.toml"
        path.write_text("\n\n".join(t for t in path.read_text().split("\n\n") if "[client.plant]" not in t))
        server.change_keys(server.read_keys())
        wait_for(lambda: passes(kept, server) and passes(server, kept) and not revoked.receive(0.3))
        wait_for(lambda: not passes(revoked, server, "late") and revoked.problem)
        assert not passes(revoked, server, "later") and not passes(server, revoked, "later")

        shutil.rmtree(keys)
        make_keys(keys)
        server.change_keys(server.read_keys())
        for client in (kept, revoked):
            wait_for(lambda client=client: passes(client, server, "new") and passes(server, client, "new"))
