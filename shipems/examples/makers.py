"""Modbus maps for makers' devices, filled in with a ship's ids."""

import json
import re
from collections.abc import Iterator, Sequence
from importlib import resources

from shipems_protocol.errors import InputError
from shipems_protocol.names import Names, printable, quote, quote_all, suggest
from shipems_protocol.ship.ship import Ship
from shipems_protocol.wire import signals
from shipems_protocol.wire.map_file import FORMAT

GENSETS, BATTERIES = ("comap", "deepsea", "deif"), ("sunspec", "victron")
MAKERS = GENSETS + BATTERIES

HEADING = (
    "# Give each device its host or serial port, and settle each line marked CHECK. Then try it with --probe."
)
REST = """# Still to be mapped, from their own manuals: {}.
# Each needs its power read, and a load that may be shed needs its fraction written. For example:
#
# [[device]]
# id = "switchboard"
# host = "HOST:PORT"
# read = [{{ point = {}, table = "input", address = ADDRESS, type = "int16", unit = "kW" }}]
"""


def example_map_text(ship: Ship, choices: Sequence[str]) -> str:
    """Each choice is a maker, for every source of its kind, or ID=MAKER for one."""
    makers = dict(
        pair for choice in sorted(choices, key=lambda each: "=" in each) for pair in _assign(ship, choice)
    )
    names = [each.id for group in (ship.generators, ship.storage, ship.loads, ship.lines) for each in group]
    mapped = [name for name in names if name in makers]
    blocks = [_device(ship, name, makers[name], unit) for unit, name in enumerate(mapped, 1)]
    if rest := [name for name in names if name not in makers]:
        blocks.append(REST.format(printable(quote_all(rest)), json.dumps(f"{rest[0]}.mw")))
    return "\n".join([f"{HEADING}\nformat = {FORMAT}\n", *blocks])


def _assign(ship: Ship, choice: str) -> Iterator[tuple[str, str]]:
    asked, _, written = choice.rpartition("=")
    if (maker := Names(MAKERS).find(written)) is None:
        raise InputError(f"--map: there is no example for {quote(written)}; {suggest(written, MAKERS)}")
    kind = "generator" if maker in GENSETS else "storage"
    names = [source.id for source in (ship.generators if maker in GENSETS else ship.storage)]
    if not names:
        raise InputError(f"--map: {maker} is for a [[{kind}]], and this ship has none")
    if asked and (name := Names(names).find(asked)):
        names = [name]
    elif asked:
        raise InputError(
            f"--map: {maker} is for a [[{kind}]], and {quote(asked)} is none; {suggest(asked, names)}"
        )
    return ((name, maker) for name in names)


def _device(ship: Ship, name: str, maker: str, unit: int) -> str:
    """What this ship has no use for, such as a start without start_s, is left as a comment."""
    known = {*signals.readable(ship), *signals.writable(ship)}
    template = (resources.files(__package__) / "maps" / f"{maker}.toml").read_text(encoding="utf-8")
    escaped, lines = json.dumps(name, ensure_ascii=False)[1:-1], []
    for line in template.replace("UNIT", str(unit)).splitlines():
        if found := re.search(r'(point|on) = "ID\.(\w+)"', line):
            is_action = found[1] == "on"
            if f"{name}.{'run' if is_action else found[2]}" not in known:
                line = (
                    f"  # With {'start_s' if is_action else 'frequency_hz'} in the ship file: {line.strip()}"
                )
        lines.append(line.replace('"ID', f'"{escaped}'))
    return "\n".join(lines) + "\n"
