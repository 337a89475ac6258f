"""Let only listed keys onto the controller's sockets."""

import structlog
import zmq
from zmq.auth.thread import ThreadAuthenticator

from shipems_protocol.bus.keys import CLIENTS_FILE, ControllerKeys
from shipems_protocol.logs import Throttle

log = structlog.get_logger()

_PUBLISH = "publish"
_LISTEN = "listen"


class Admission:
    """Answers handshakes on its own thread. libzmq holds only the newcomer while it waits for the answer."""

    def __init__(self, keys: ControllerKeys, inbox: zmq.Socket[bytes], outbox: zmq.Socket[bytes]) -> None:
        self._keys, self._sockets = keys, (inbox, outbox)
        self._throttle = Throttle()
        self._authenticator = ThreadAuthenticator(inbox.context)
        for socket, domain in ((inbox, _PUBLISH), (outbox, _LISTEN)):
            self._authenticator.configure_curve_callback(domain, self)
            socket.setsockopt(zmq.CURVE_SERVER, 1)
            socket.setsockopt(zmq.CURVE_SECRETKEY, keys.secret_key)
            # CURVE alone admits any key. With these two, no answer means no entry.
            socket.setsockopt(zmq.ZAP_DOMAIN, domain.encode())
            socket.setsockopt(zmq.ZAP_ENFORCE_DOMAIN, 1)
        self._authenticator.start()

    def change_keys(self, keys: ControllerKeys) -> bool:
        """Judge newcomers by these. Returns whether anyone who was let in may have lost the right."""
        old, self._keys = self._keys, keys
        for socket in self._sockets:
            socket.setsockopt(zmq.CURVE_SECRETKEY, keys.secret_key)
        read_only = {client.public_key: client.read_only for client in keys.clients}
        return keys.secret_key != old.secret_key or any(
            was.public_key not in read_only or read_only[was.public_key] > was.read_only
            for was in old.clients
        )

    def callback(self, domain: str, public_key: bytes) -> bool:
        """The authenticator's question: may this key do that?"""
        client = next((client for client in self._keys.clients if client.public_key == public_key), None)
        if client is None:
            if self._throttle.allows("unlisted"):
                log.warning(f"refused a key that is not in {CLIENTS_FILE}", public_key=public_key.decode())
            return False
        if client.read_only and domain != _LISTEN:
            if self._throttle.allows("read-only"):
                log.warning("refused to let a read-only key publish", client=client.name)
            return False
        return True

    def close(self) -> None:
        self._authenticator.stop()
