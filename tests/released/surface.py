"""What other programs can see of whichever shipems is installed, as flat lists that can be compared.

The same code describes a release as it is made, and later checks today's code against that.
"""

import http.client
import inspect
import json
import shutil
import time
import tomllib
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints

import msgpack
import typer
import zmq

import shipems
from shipems.cli.app import COMMANDS
from shipems_controller.controller import Controller
from shipems_controller.service.membership import Membership
from shipems_controller.service.partner import Partner
from tests.support import free_endpoint, free_port, running, wait_for

RELEASES = sorted(folder.parent for folder in Path(__file__).parent.glob("*/surface"))
# The packages that define what is exported, now and in the first release.
_OURS = ("shipems", "protocol")
TOKEN = "0123456789abcdef0123"
CONSOLE_REQUESTS = (
    ("/", None), ("/ship", None), ("/state", None), ("/static/page.css", None), ("/unlock", {}),
    ("/mode", {"mode": "transit"}), ("/event", {"event": "trip", "target": "port"}),
)  # fmt: skip


def flatten(value, path=""):
    """Each leaf of nested maps and lists, by its path."""
    if not isinstance(value, dict | list | tuple):
        return {path: value}
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return {at: leaf for key, item in items for at, leaf in flatten(item, f"{path}/{key}").items()}


def kinds(value, path=""):
    """Each field's kind, by its path. What a list holds, and whether it holds anything, may vary."""
    if isinstance(value, dict):
        found = {path: "map"}
        for key, item in value.items():
            found |= kinds(item, f"{path}/{key}")
        return found
    names = {bool: "flag", int: "number", float: "number", str: "text", list: "list", type(None): "null"}
    return {path: names[type(value)]}


def call(command, *arguments):
    """Run a command in this process, which saves starting another."""
    app = typer.Typer(add_completion=False)
    app.command()(command)
    app(list(map(str, arguments)), standalone_mode=False)


def parameters():
    """Each command's flags and arguments."""
    app, found = typer.Typer(add_completion=False), {}
    functions = {name: getattr(import_module(f"shipems.cli.{name}"), name) for name in COMMANDS}
    for name, function in functions.items():
        app.command(name)(function)
    for name, command in typer.main.get_command(app).commands.items():
        types = get_type_hints(functions[name])
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            for spelling in [f"argument {arguments.index(each) + 1}"] if each in arguments else each.opts:
                found[f"{name} {spelling}"] = _describe(each, types[each.name])
    return found


def _choices(annotation):
    """Empty where any value will do."""
    parts = get_args(annotation)
    return list(parts) if get_origin(annotation) is Literal else [c for part in parts for c in _choices(part)]


def _describe(parameter, annotation):
    default = parameter.default
    if default is None and isinstance(parameter.show_default, str):
        # The command fills it in, and says so in its help.
        default = parameter.show_default
    if isinstance(default, list | tuple) and len(default) == 1:
        (default,) = default
    return {
        "required": parameter.required,
        "default": None if default is None else str(default),
        "takes_value": not getattr(parameter, "is_flag", False),
        "repeats": parameter.multiple or parameter.nargs == -1,
        "choices": _choices(annotation),
    }


def python_names():
    """The arguments of all that is exported or reached through it; none for a plain attribute."""
    found = {}
    ship = shipems.Ship.model_fields
    parts = {f"Ship.{key}": getattr(ship[key].annotation, "__args__", [ship[key].annotation])[0]
             for key in ("control", "dynamics", "generators", "storage", "loads", "lines")}  # fmt: skip
    for name, thing in ({name: getattr(shipems, name) for name in shipems.__all__} | parts).items():
        is_model = hasattr(thing, "model_fields")
        found[name] = [] if is_model or name == "InputError" else _arguments(thing)
        if not inspect.isclass(thing):
            continue
        attributes = [field.name for field in fields(thing)] if is_dataclass(thing) else []
        found |= {f"{name}.{key}": [] for key in (thing.model_fields if is_model else attributes)}
        for owner in thing.__mro__:
            for key, member in vars(owner).items() if owner.__module__.startswith(_OURS) else ():
                if not key.startswith(("_", "model_")):
                    found[f"{name}.{key}"] = _arguments(member) if inspect.isfunction(member) else []
    return found


def _arguments(function):
    return [
        ("*" if each.kind == each.KEYWORD_ONLY else "")
        + each.name
        + ("" if each.default is each.empty else f"={each.default!r}")
        for each in inspect.signature(function).parameters.values()
    ]


def meanings(folder):
    """What the ship, mission and events files in a folder are taken to say."""
    ship = shipems.load_ship(folder / "ship.toml")
    mission = shipems.load_mission(folder / "mission.csv", ship)
    ring = shipems.load_ship(folder / "init" / "ship.toml").model_dump(mode="json")
    events = shipems.load_events(folder / "events.csv", ship)
    return {
        "ship": ship.model_dump(mode="json"),
        "full": [shipems.load_ship(path).model_dump(mode="json") for path in sorted(folder.glob("full/*"))],
        "init": ring | {"loads": ring["loads"][::10], "load_count": len(ring["loads"])},
        "mission": [mission.time_s.tolist(), mission.demand_mw.tolist(), list(mission.modes)],
        "events": [[event.time_s, event.event, event.target] for event in events],
    }


def digests(folder):
    """What a controller's status says of each ship file in a folder."""
    found = {}
    for name in ("ship.toml", "init/ship.toml", "full/typed.toml"):
        ship, status = shipems.load_ship(folder / name), {}
        Membership("a", ship).describe(status, Partner(Controller(ship, "rules"), "a"), 0.0)
        found[name] = {key: value for key, value in status.items() if key.endswith("_digest")}
    return found


def private_keys(folder, place):
    """A copy of the keys that only their owner can read. Git does not keep that."""
    keys = shutil.copytree(folder / "keys", place / "keys")
    for path in keys.rglob("*.toml"):
        path.chmod(0o600)
    return keys


class Outsider:
    """A program written from the released docs/bus.md, with nothing of shipems in it."""

    def __init__(self, context, telemetry, commands, key_file):
        key = tomllib.loads(key_file.read_text())
        self._out, self._in = context.socket(zmq.PUB), context.socket(zmq.SUB)
        for socket, endpoint in ((self._out, telemetry), (self._in, commands)):
            socket.curve_secretkey = key["secret_key"].encode()
            socket.curve_publickey = key["public_key"].encode()
            socket.curve_serverkey = key["controller_key"].encode()
            socket.connect(endpoint)
        self._in.subscribe(b"")
        self._seq, self.time_s, self.heard = 0, 0.0, {}

    def step(self):
        """Report one more period. True once a status shows that all of it was understood."""
        self.time_s += 0.5
        ahead = {"period_s": 0.5, "modes": [[self.time_s, "docking"]]}
        engines = {name: {"mw": 0.6, "online": True} for name in ("port", "starboard")}
        for topic, body in {
            "mode": {"mode": "docking", "repeat": True},
            "forecast": ahead | {"loads": {"thruster": [0.9] * 20}},
            "telemetry.load": {"devices": {"thruster": {"mw": 0.9, "demand_mw": 0.9}, "hotel": {"mw": 0.3}}},
            "telemetry.storage": {"devices": {"pack": {"mw": 0, "soc": 0.5, "online": True}}},
            "telemetry.line": {"devices": {"tie": {"mw": -0.3, "online": True}}},
            "telemetry.generator": {"devices": engines},
        }.items():
            self._seq += 1
            envelope = {"v": 1, "source": "outsider", "seq": self._seq, "time_s": self.time_s}
            self._out.send_multipart([topic.encode(), msgpack.packb(body | envelope)])
        time.sleep(0.1)
        while self._in.poll(0):
            topic, body = self._in.recv_multipart()
            self.heard[topic.decode()] = msgpack.unpackb(body)
        status, command = self.heard.get("status", {}), self.heard.get("command", {})
        return (
            status.get("basis") == command.get("basis") == "optimal"
            and status["has_forecast"]
            and status["mode"] == "docking"
            and not status["counters"]["dropped"]
        )


def live_fields(folder, place, *controller_flags):
    """Run a controller and a console on a release's ship and keys, and list all that they answer."""
    keys, metrics_port, console_port = private_keys(folder, place), free_port(), free_port()
    (place / "token").touch(0o600)
    (place / "token").write_text(TOKEN)
    telemetry, commands = free_endpoint(), free_endpoint()
    bus = ["--ship", folder / "ship.toml", "--telemetry", telemetry, "--commands", commands]
    controller = ["--keys", keys / "controller", "--metrics", f"127.0.0.1:{metrics_port}", *controller_flags]
    console = ["--keys", keys / "plant", "--token-file", place / "token"]
    context = zmq.Context()
    try:
        with (
            running("controller", *bus, *controller),
            running("console", *bus, *console, "--listen", f"127.0.0.1:{console_port}"),
        ):
            outsider = Outsider(context, telemetry, commands, keys / "bridge" / "key.toml")
            wait_for(lambda: outsider.step() and b"optimal" in _ask(console_port, "/state")[1])
            found = {path: kind for topic, body in outsider.heard.items() for path, kind in
                     kinds(body, f"bus {topic}").items()}  # fmt: skip
            for line in _ask(metrics_port, "/metrics")[1].decode().splitlines():
                if line.startswith("# TYPE shipems_"):
                    found[f"metric {line.split()[2]}"] = line.split()[3]
            wait_for(lambda: outsider.step() and _ask(metrics_port, "/health")[0] == 200)
            for path, order in CONSOLE_REQUESTS:
                found |= _console_route(console_port, path, order, outsider)
            return found
    finally:
        context.destroy(linger=0)


def _console_route(port, path, order, outsider):
    def answered():
        outsider.step()
        answer = _ask(port, path, order)
        # These two say only that the controller was slow.
        return answer[0] not in (409, 504) and answer

    code, body = wait_for(answered)
    found = {f"console {'GET' if order is None else 'POST'} {path}": str(code)}
    if body.startswith(b"{"):
        found |= {f"console {path} {key}": "field" for key in json.loads(body)}
    return found


def _ask(port, path, order=None):
    headers = {"Authorization": f"Bearer {TOKEN}", "Content-Type": "application/json"}
    body = None if order is None else json.dumps(order)
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
    try:
        connection.request("GET" if order is None else "POST", path, body, headers)
        response = connection.getresponse()
        return response.status, response.read()
    except ConnectionRefusedError:
        return 0, b""
    finally:
        connection.close()
