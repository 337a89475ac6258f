import os
import stat
import time

import pytest
import zmq
from structlog.testing import capture_logs

from shipems_protocol.bus.ends import BusOptions, ControllerBus, PeerBus, is_local
from shipems_protocol.bus.keygen import make_keys
from shipems_protocol.bus.keys import load_client_keys, load_controller_keys
from shipems_protocol.bus.messages import MAX_MESSAGE_BYTES, Source, decode
from shipems_protocol.errors import InputError
from tests.protocol.bus.peers import key_with, stranger_key
from tests.support import free_endpoint, run_shipems, wait_for

ANY_PORT = "tcp://127.0.0.1:*"


@pytest.fixture
def keys(tmp_path):
    make_keys(tmp_path / "keys")
    return tmp_path / "keys"


@pytest.fixture
def server(keys):
    with ControllerBus(BusOptions(ANY_PORT, ANY_PORT, keys / "controller")) as bus:
        yield bus


def peer(server, keys, publish=True):
    return PeerBus(BusOptions(*server.bound, keys), ("command",), publish=publish)


def passes(sender, receiver):
    """Send one message, and say whether any has come through."""
    sender.send(Source("test").message("command", 0.0, {}))
    frames = receiver.receive(0.01)
    return frames is not None and decode(frames).source == "test"


def refusal(server, client):
    """What the client is told, once it has been checked that nothing passed either way meanwhile."""

    def told():
        assert not passes(client, server)
        assert not passes(server, client)
        return client.problem

    return wait_for(told)


def test_listed_key_publishes_and_listens(server, keys):
    with peer(server, keys / "bridge") as client:
        wait_for(lambda: passes(client, server))
        wait_for(lambda: passes(server, client))
        assert client.problem == ""


def test_unlisted_key_is_refused_and_both_ends_say_so(server, keys):
    stranger = stranger_key(keys)
    with capture_logs() as logs, peer(server, stranger) as client:
        assert "list it in the controller's clients.toml" in refusal(server, client)
    public_key = zmq.curve_public(load_client_keys(stranger).secret_key).decode()
    assert public_key in [line.get("public_key") for line in logs]


def test_plaintext_client_is_refused_and_told_to_give_keys(server):
    with peer(server, None) as client:
        assert "give --keys" in refusal(server, client)


def test_key_made_for_another_controller_is_refused_with_a_clue(server, tmp_path):
    make_keys(tmp_path / "other")
    with peer(server, tmp_path / "other" / "bridge") as client:
        assert "not those this key was made with" in refusal(server, client)


def test_client_with_a_key_will_not_talk_to_an_open_controller(keys):
    with ControllerBus(BusOptions(ANY_PORT, ANY_PORT)) as server, peer(server, keys / "bridge") as client:
        assert "the controller has no keys" in refusal(server, client)


def test_read_only_key_listens_but_cannot_publish_even_if_its_own_file_says_it_may(server, keys):
    with peer(server, key_with(keys / "console", read_only=False)) as client:
        wait_for(lambda: passes(server, client))

        def told():
            assert not passes(client, server)
            return client.problem

        assert "read_only = false" in wait_for(told)


def test_publisher_given_a_read_only_key_stops_at_once(server, keys):
    with pytest.raises(InputError, match="read-only"):
        peer(server, keys / "console")


def test_refused_client_joins_by_itself_once_it_is_listed(keys):
    options = BusOptions(free_endpoint(), free_endpoint(), keys / "controller")
    listing = keys / "controller" / "clients.toml"
    everyone = listing.read_text()
    listing.write_text("format = 1\n")
    with PeerBus(BusOptions(options.telemetry, options.commands, keys / "plant"), ("command",)) as client:
        with ControllerBus(options) as server:
            assert "refused this key" in refusal(server, client)
        listing.write_text(everyone)
        with ControllerBus(options) as server:
            wait_for(lambda: passes(client, server) and passes(server, client) and not client.problem)


def test_dead_authenticator_admits_nobody_and_holds_up_no_listed_peer(server, keys):
    with peer(server, keys / "bridge") as early:
        wait_for(lambda: passes(early, server) and passes(server, early))
        server._admission.close()
        with peer(server, keys / "plant") as late:
            until_s = time.monotonic() + 0.5
            while time.monotonic() < until_s:
                assert not passes(server, late)
            while early.receive(0.05):
                pass
            wait_for(lambda: passes(server, early))


def test_keys_come_from_systemd_credentials(keys, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(keys / "controller"))
    with ControllerBus(BusOptions(ANY_PORT, ANY_PORT)) as server:
        monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(keys / "plant"))
        with peer(server, None) as client:
            wait_for(lambda: passes(client, server))
        monkeypatch.delenv("CREDENTIALS_DIRECTORY")
        with peer(server, None) as client:
            assert refusal(server, client)


def test_listener_recovers_from_an_oversize_frame():
    with ControllerBus(BusOptions(ANY_PORT, ANY_PORT)) as server, peer(server, None) as client:
        wait_for(lambda: passes(server, client))
        server.outbox.send_multipart([b"command", bytes(MAX_MESSAGE_BYTES + 1)])

        def hears_a_later_message():
            server.send(Source("later").message("command", 0.0, {}))
            frames = client.receive(0.01)
            return frames and decode(frames).source == "later"

        wait_for(hears_a_later_message)


@pytest.mark.parametrize(
    "endpoint", ["tcp://127.0.0.2:1", "tcp://[::1]:1", "tcp://lo:1", "ipc:///x", "inproc://x"]
)
def test_local_endpoints_need_no_keys(endpoint):
    assert is_local(endpoint)


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "eth0", "127.0.0.1.example", "localhost.example"])
def test_other_hosts_are_not_taken_for_loopback(host):
    assert not is_local(f"tcp://{host}:7710")


@pytest.mark.parametrize("endpoints", [("tcp://0.0.0.0:*", ANY_PORT), (ANY_PORT, "tcp://*:*")])
def test_binding_beyond_loopback_takes_keys_or_insecure(endpoints, keys, monkeypatch):
    # Tests open nothing to the network, so the binding itself is left out.
    monkeypatch.setattr(ControllerBus, "_bind", lambda _bus, _socket, endpoint: endpoint)
    with pytest.raises(InputError, match=r"--keys.*--insecure"):
        ControllerBus(BusOptions(*endpoints))
    for options in (BusOptions(*endpoints, insecure=True), BusOptions(*endpoints, keys / "controller")):
        with capture_logs() as logs, ControllerBus(options) as bus:
            assert bus.bound == endpoints
        assert any("open to the network" in line["event"] for line in logs) == options.insecure


def test_keys_are_private_whatever_the_umask(tmp_path):
    done = run_shipems("keygen", tmp_path / "keys", umask=0)
    assert done.returncode == 0, done.stderr
    made = list((tmp_path / "keys").rglob("*"))
    assert len(made) == 9
    assert {stat.S_IMODE(path.stat().st_mode) for path in made} == {0o600, 0o700}
    assert not (tmp_path / "keys").stat().st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def test_keygen_adds_clients_and_replaces_nothing(keys):
    before = {path: path.read_bytes() for path in keys.glob("*/key.toml")}
    assert make_keys(keys) == {}
    make_keys(keys, [("bridge2", False), ("viewer", True)])
    with pytest.raises(InputError, match="already has a key"):
        make_keys(keys, [("fresh", False), ("bridge", True)])
    assert not (keys / "fresh").exists()
    assert {path: path.read_bytes() for path in before} == before
    listed = {client.name: client.read_only for client in load_controller_keys(keys / "controller").clients}
    assert listed == {"bridge": False, "plant": False, "console": True, "bridge2": False, "viewer": True}


@pytest.mark.parametrize("name", ["../up", "controller", "a b", "", "a.b"])
def test_keygen_refuses_names_that_are_not_plain(keys, name):
    with pytest.raises(InputError, match="cannot name a client"):
        make_keys(keys, [(name, False)])


@pytest.mark.parametrize(
    ("file", "old", "new", "advice"),
    [
        ("key.toml", "format = 1", "format = 2", "upgrade"),
        ("clients.toml", "format = 1", "", "must begin with format = 1"),
        ("key.toml", 'secret_key = "', 'secret_key = "0', "not a CURVE key"),
        ("key.toml", 'secret_key = "', "secret_key = ", "not valid TOML"),
        ("clients.toml", "read_only = true", "readonly = true", "unknown key 'readonly'"),
        ("clients.toml", "read_only = true", 'read_only = "yes"', "read_only = true or"),
    ],
)
def test_damaged_key_files_are_refused_without_showing_the_secret(keys, file, old, new, advice):
    secret_key = load_controller_keys(keys / "controller").secret_key.decode()
    path = keys / "controller" / file
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=advice) as caught:
        load_controller_keys(keys / "controller")
    assert secret_key not in str(caught.value)


def test_wrong_folder_or_open_permissions_get_advice(keys):
    with pytest.raises(InputError, match=f"own folder: .*{os.sep}bridge"):
        load_client_keys(keys)
    with pytest.raises(InputError, match="controller's own key"):
        load_client_keys(keys / "controller")
    with pytest.raises(InputError, match="a client's key"):
        load_controller_keys(keys / "bridge")
    (keys / "bridge" / "key.toml").chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        load_client_keys(keys / "bridge")
