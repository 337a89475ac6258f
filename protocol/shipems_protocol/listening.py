"""Listening on HOST:PORT, and the rule that only loopback is open unasked."""

import ipaddress
import socket

from shipems_protocol.errors import InputError


def is_loopback(host: str) -> bool:
    """Judged by spelling alone, since any other name may resolve to anything."""
    try:
        return ipaddress.ip_address(host.removeprefix("[").removesuffix("]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def listen(address: str, option: str, *, insecure: bool) -> socket.socket:
    """A listening TCP socket for a server that has no keys. `option` names the flag in errors."""
    host, _, port = address.rpartition(":")
    if not host or not port.isdecimal() or int(port) > 65535:
        raise InputError(f"{option} {address!r}: write it as HOST:PORT, such as 127.0.0.1:8000")
    if not insecure and not is_loopback(host):
        raise InputError(
            f"{option} {address} is beyond loopback, where anyone on the network could read it; "
            f"use 127.0.0.1:{port}, or add --insecure"
        )
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host.strip("[]"), int(port)), family=family)
    except (OSError, TypeError) as error:
        raise InputError(f"{option} {address}: cannot listen there; choose another ({error})") from error
