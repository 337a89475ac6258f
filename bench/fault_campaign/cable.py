"""A TCP link on loopback that can be cut or stalled."""

import select
import socket
import threading
from contextlib import suppress

LOOK_S = 0.05


class Cable(threading.Thread):
    """Passes connections from `endpoint` on to a port.

    While `cut` it drops them and refuses more. While `stalled` it keeps them and holds their bytes, as TCP
    does over a pulled cable, so that all arrive late.
    """

    def __init__(self, port):
        super().__init__(daemon=True)
        self._port, self._listener = port, socket.create_server(("127.0.0.1", 0))
        self.endpoint = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        self.state = "whole"
        self._other_end = {}
        self.start()

    def run(self):
        while self.state != "closed":
            ends = [] if self.state == "stalled" else list(self._other_end)
            for ready in select.select([self._listener, *ends], [], [], LOOK_S)[0]:
                if ready is self._listener:
                    self._accept()
                elif self.state == "whole" and ready in self._other_end:
                    self._pass_on(ready)
            while self.state in ("cut", "closed") and self._other_end:
                self._drop(next(iter(self._other_end)))
        self._listener.close()

    def close(self):
        self.state = "closed"
        self.join()

    def _accept(self):
        near = self._listener.accept()[0]
        with suppress(OSError):
            if self.state != "cut":
                far = socket.create_connection(("127.0.0.1", self._port))
                for end in (near, far):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    # A frozen controller's buffers fill in the end.
                    end.settimeout(5)
                self._other_end |= {near: far, far: near}
                return
        near.close()

    def _pass_on(self, end):
        with suppress(OSError):
            if data := end.recv(2**16):
                self._other_end[end].sendall(data)
                return
        self._drop(end)

    def _drop(self, end):
        other = self._other_end.pop(end)
        del self._other_end[other]
        end.close()
        other.close()
