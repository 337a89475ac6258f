"""From --transport, --listen and --peer to open channels."""

from shipems_protocol.errors import InputError
from shipems_protocol.listening import is_loopback
from shipems_protocol.wire.addresses import Address, resolve
from shipems_protocol.wire.channel import Channel
from shipems_protocol.wire.tcp import TcpClient, TcpServer
from shipems_protocol.wire.udp import Udp


def open_channels(transport: str, listen: str | None, peer: str | None, count: int) -> list[Channel]:
    """One socket for each channel, on consecutive ports."""
    here = resolve(listen, "--listen") if listen and transport != "tcp-client" else None
    there = resolve(peer, "--peer") if peer else None
    if here and there and here.family != there.family:
        raise InputError("--listen and --peer must both be IPv4 or both IPv6")
    if (
        here
        and there
        and transport == "udp"
        and here.host == there.host
        and abs(here.port - there.port) < count
    ):
        raise InputError(f"--listen and --peer share a port; set them at least {count} apart")
    channels: list[Channel] = []
    try:
        for index in range(count):
            channels.append(_open(transport, here and here.channel(index), there and there.channel(index)))
    except InputError:
        for channel in channels:
            channel.close()
        raise
    return channels


def _open(transport: str, listen: Address | None, peer: Address | None) -> Channel:
    if transport == "tcp-client" and peer:
        return TcpClient(peer)
    if transport == "udp" and listen and peer:
        return Udp(listen, peer)
    if transport == "tcp-server" and listen and (peer or is_loopback(listen.host)):
        return TcpServer(listen, peer)
    if listen is None and transport != "tcp-client":
        raise InputError(f"{transport} needs --listen HOST:PORT: where the other side sends to")
    raise InputError(f"{transport} needs --peer HOST:PORT: the other side, and the only host that is heard")
