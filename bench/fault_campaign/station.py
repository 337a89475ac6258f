"""One controller's computer: a real `shipems controller`, its solver, and its two links to the plant."""

import subprocess
from contextlib import suppress
from pathlib import Path

import psutil

from bench.fault_campaign.cable import Cable
from shipems_protocol.bus.ends import BusOptions
from tests.support import SHIPEMS, free_port

LINK_FAULTS = {
    "cut_both": ("cut", "cut"),
    "cut_telemetry": ("cut", "whole"),
    "cut_commands": ("whole", "cut"),
    "stall_telemetry": ("stalled", "whole"),
    "stall_commands": ("whole", "stalled"),
}


class Station:
    def __init__(self, name, folder, ship_path, policy):
        self.name, self._log_path, ports = name, folder / f"{name}.log", (free_port(), free_port())
        self._cables = [Cable(port) for port in ports]
        self.options = BusOptions(*(cable.endpoint for cable in self._cables))
        self.telemetry, commands = (f"tcp://127.0.0.1:{port}" for port in ports)
        self._command = [*SHIPEMS, "controller", "--ship", ship_path, "--policy", policy, "--name", name]
        self._command += ["--telemetry", self.telemetry, "--commands", commands, "--state", folder / name]
        self._frozen, self._killed = [], False
        # Of solvers killed with their controller, which no parent of ours then waits for.
        self.orphans_cpu_s = 0.0
        self._start()

    def upset(self, kind):
        """Whether there was anything to upset: `rules` has no solver."""
        if kind in LINK_FAULTS:
            self._set_cables(LINK_FAULTS[kind])
            return True
        victims = self._processes()[kind.endswith("_solver") :]
        for victim in victims:
            with suppress(psutil.NoSuchProcess):
                if kind == "kill" and victim is not victims[0]:
                    self.orphans_cpu_s += sum(victim.cpu_times()[:2])
                victim.kill() if kind.startswith("kill") else victim.suspend()
        self._frozen = victims if kind == "freeze" else []
        self._killed |= kind == "kill"
        return bool(victims)

    def mend(self):
        """A solver that was killed or frozen is the controller's to replace."""
        self._set_cables(("whole", "whole"))
        while self._frozen:
            self._frozen.pop().resume()
        if self._killed:
            self._process.wait()
            self._start()

    @property
    def crash(self):
        """The end of its log, if it has ended by itself."""
        ended = not self._killed and self._process.poll() is not None
        return self._log_path.read_text()[-600:] if ended else ""

    def work(self):
        """The processor time that it has used, and whether any thread of it wants more. Linux only."""
        used_s, runnable = 0.0, False
        for process in self._processes():
            with suppress(OSError, psutil.NoSuchProcess):
                used_s += sum(process.cpu_times()[:2])
                for path in Path(f"/proc/{process.pid}/task").glob("*/stat"):
                    runnable |= path.read_text().rpartition(") ")[2][0] in "RD"
        return used_s, runnable

    def close(self):
        self.upset("kill")
        self._process.wait()
        for cable in self._cables:
            cable.close()

    def _start(self):
        with self._log_path.open("a") as log:
            self._process, self._killed = subprocess.Popen(self._command, stderr=log), False

    def _processes(self):
        with suppress(OSError, psutil.NoSuchProcess):
            if self._process.poll() is None:
                # Far cheaper than psutil's search of every process.
                lists = Path(f"/proc/{self._process.pid}/task").glob("*/children")
                children = [int(child) for path in lists for child in path.read_text().split()]
                return [psutil.Process(pid) for pid in (self._process.pid, *children)]
        return []

    def _set_cables(self, states):
        for cable, state in zip(self._cables, states, strict=True):
            cable.state = state
