"""HOST:PORT, looked up once at the start so that the loop never waits for a name."""

import socket
from dataclasses import dataclass, replace

from shipems_protocol.errors import InputError
from shipems_protocol.names import quote


@dataclass(frozen=True)
class Address:
    family: socket.AddressFamily
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if self.family == socket.AF_INET6 else f"{self.host}:{self.port}"

    @property
    def pair(self) -> tuple[str, int]:
        return self.host, self.port

    def channel(self, index: int) -> "Address":
        """Channels take consecutive ports."""
        if self.port + index > 65535:
            raise InputError(
                f"{self}: channel {index + 1} would be beyond port 65535; start from a lower one"
            )
        return replace(self, port=self.port + index)


def split_address(text: str, where: str, default_port: int | None = None) -> tuple[str, int]:
    text = text.strip()
    if default_port is not None and (":" not in text or text.endswith("]")):
        text = f"{text}:{default_port}"
    host, _, port = text.rpartition(":")
    if not host or "/" in host or not port.isdecimal() or len(port) > 5 or not 0 < int(port) < 65536:
        raise InputError(f"{where} is {quote(text)}; write it as HOST:PORT, such as 127.0.0.1:7720")
    return host.strip("[]"), int(port)


def resolve(text: str, where: str, default_port: int | None = None) -> Address:
    """A name with addresses of both kinds means its IPv4 one, which is what simulators speak."""
    host, port = split_address(text, where, default_port)
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, ValueError) as error:
        raise InputError(f"{where}: cannot find the host {quote(host)} ({error}); give its address") from None
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return Address(family, str(address[0]), port)
