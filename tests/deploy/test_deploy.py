"""The units and the install script. Nothing here needs a running systemd, or writes outside tmp_path."""

import json
import re
import shlex
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import pytest

from shipems_protocol.bus.keygen import make_keys
from tests.browser import need_program
from tests.controller.service.rig import Rig, ask
from tests.support import free_port, wait_for

DEPLOY = Path(__file__).parents[2] / "deploy"
SERVICES = ("controller", "bridge", "console", "plant")
UNITS = [DEPLOY / f"shipems-{name}.service" for name in SERVICES]


def run(*words, **options):
    return subprocess.run(list(map(str, words)), capture_output=True, text=True, **options)


def analyse(*words):
    return run(need_program("systemd-analyze"), *words)


def install(root, *flags):
    return run(DEPLOY / "install.sh", "--root", root, "--venv", sys.prefix, *flags, umask=0o077)


def settings(unit):
    """Each key's values, drop-ins included. An empty value resets the list, as it does for systemd."""
    found = {}
    for path in (unit, *unit.parent.glob(f"{unit.name}.d/*.conf")):
        for key, value in re.findall(r"(?m)^(\w+)=(.*)$", path.read_text()):
            found[key] = [*found.get(key, []), value] if value else []
    return found


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deploy") / "scratch root"
    done = install(folder, "--operator")
    assert done.returncode == 0, done.stderr
    return folder


def test_systemd_accepts_the_units_and_would_not_a_misspelt_one(root, tmp_path):
    for units in (UNITS, root.glob("etc/systemd/system/*.service")):
        done = analyse("verify", "--recursive-errors=no", *units)
        assert done.returncode == 0, done.stderr
    (misspelt := tmp_path / UNITS[0].name).write_text(UNITS[0].read_text().replace("WatchdogSec", "Watchdog"))
    assert analyse("verify", "--recursive-errors=no", misspelt).returncode != 0


@pytest.mark.parametrize("unit", UNITS, ids=SERVICES)
def test_unit_is_confined_and_restarts_for_ever_but_on_bad_input(unit):
    done = analyse("security", "--offline=true", unit)
    assert float(re.search(r"Overall exposure level .*: ([\d.]+)", done.stdout)[1]) <= 2.5
    found = settings(unit)
    assert found["DynamicUser"] == ["yes"]
    assert (found["Restart"], found["StartLimitIntervalSec"]) == (["always"], ["0"])
    assert found["RestartPreventExitStatus"] == ["2"]
    # Tightening either would lower the exposure, and make libzmq abort.
    assert "AF_NETLINK" in found["RestrictAddressFamilies"][0]
    assert "@resources" not in "".join(found["SystemCallFilter"])


def test_only_the_keys_are_private_whatever_the_umask(root):
    keys = root / "etc/shipems/keys"
    for path in (root / "etc").rglob("*"):
        expected = 0o700 if keys in path.parents else 0o755
        assert stat.S_IMODE(path.stat().st_mode) == (expected if path.is_dir() else expected & 0o666), path


def test_second_install_keeps_what_the_user_has_and_renews_the_units(root, tmp_path):
    again = shutil.copytree(root, tmp_path / "root", symlinks=True)
    for name in ("ship.toml", "shipems.conf"):
        with (again / "etc/shipems" / name).open("a") as file:
            file.write("# Edited.\n")
    (again / "etc/shipems/mission.csv").unlink()

    def contents():
        return {path: path.read_bytes() for path in (again / "etc").rglob("*") if path.is_file()}

    before = contents()
    (again / "etc/systemd/system/shipems-plant.service").write_text("From an earlier release")
    assert install(again, "--operator").returncode == 0
    assert contents() == before


@pytest.mark.parametrize(
    ("flags", "advice"),
    [(["--prefix"], "unknown option"), (["--python"], "needs a value"), (["--venv=."], "no bin/shipems")],
)
def test_install_refuses_bad_options_before_it_writes(tmp_path, flags, advice):
    done = run(DEPLOY / "install.sh", "--root", tmp_path / "root", *flags, cwd=tmp_path)
    assert (done.returncode, advice in done.stderr) == (2, True)
    assert not list(tmp_path.iterdir())


def as_systemd_would(root, name, scratch, key="ExecStart"):
    """A unit's commands and environment, with its paths under the root and its ports free ones."""

    def moved(text):
        text = re.sub(r"/(etc|opt|var/lib)/shipems", lambda path: f"{root}{path[0]}", text)
        return re.sub(r"127\.0\.0\.1:\d+", lambda _: f"127.0.0.1:{free_port()}", text)

    unit = settings(root / f"etc/systemd/system/shipems-{name}.service")
    (credentials := scratch / f"{name}.credentials").mkdir(exist_ok=True)
    for credential in unit["LoadCredential"] if key == "ExecStart" else ():
        shutil.copy(moved(credential.partition(":")[2]), credentials / credential.partition(":")[0])
    lines = unit["Environment"][0] + "\n" + Path(moved(unit["EnvironmentFile"][0])).read_text()
    variables = dict(assignment.split("=", 1) for assignment in shlex.split(lines, comments=True))
    (runtime := scratch / unit["RuntimeDirectory"][0]).mkdir(exist_ok=True)
    environment = {"CREDENTIALS_DIRECTORY": str(credentials), "PATH": moved(variables["PATH"])}
    # Relative, since the path of a socket must be short.
    environment["RUNTIME_DIRECTORY"] = runtime.name

    def expanded(word):
        if re.fullmatch(r"\$\w+", word):
            return variables[word[1:]].split()
        return [re.sub(r"\$\{(\w+)\}", lambda name: environment[name[1]], word.removeprefix("+"))]

    return [
        [moved(part) for word in shlex.split(line) for part in expanded(word)] for line in unit[key]
    ], environment


def test_the_installed_services_run_together_as_their_units_say(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with Rig(tmp_path) as rig:
        systemd, processes = rig.systemd(watchdog_s=5), {}

        def start(name, **more):
            [words], environment = as_systemd_would(root, name, tmp_path)
            processes[name] = rig.spawn(name, [*words, *rig.endpoints], **environment, **more)

        start("controller", **systemd.environment)
        start("console")
        start("plant")
        port = rig.console_port()

        def status():
            return json.loads(ask(port, "/state").text)["status"]

        wait_for(lambda: status() and not status()["stale"])
        token = (root / "etc/shipems/keys/operator/token").read_text().strip()
        order = {"body": '{"mode": "anchor"}', "Authorization": f"Bearer {token}"}
        wait_for(lambda: ask(port, "/mode", **order).code == 204)
        assert status()["mode"] == "anchor"

        # Every key is replaced, and the services' credentials stay as they were at their start.
        (keys := root / "etc/shipems/keys").rename(tmp_path / "old keys")
        make_keys(keys)
        make_keys(keys, [("operator", False)])
        shutil.copy(tmp_path / "old keys/operator/token", keys / "operator")
        for name in ("console", "plant", "controller"):
            [words], environment = as_systemd_would(root, name, tmp_path, "ExecReload")
            # The unit makes way for the controller, and the test must not wait behind a busy machine.
            done = run(*[word for word in words if word not in ("nice", "-n", "19")], env=environment)
            assert done.returncode == 0, done.stderr
        rig.logged("controller", "dial again")
        order["body"] = '{"mode": "sprint"}'
        wait_for(lambda: ask(port, "/mode", **order).code == 204)
        wait_for(lambda: not status()["stale"])

        processes["plant"].terminate()
        start("bridge")
        rig.logged("bridge", "bridge started")
        for name in ("bridge", "console", "controller"):
            processes[name].terminate()
        assert {name: process.wait(30) for name, process in processes.items()} == dict.fromkeys(SERVICES, 0)
    assert list(root.glob("var/lib/shipems/*.mcap"))
