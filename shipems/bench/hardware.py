"""What a measurement was made on."""

import platform
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text(errors="replace").splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or platform.machine()


class StolenTime:
    """Time for which a virtual machine's host gave its cores to others. It shows as slow steps."""

    def __init__(self) -> None:
        self._start = psutil.cpu_times()

    def share(self) -> float:
        """Of all the cores' time since this was made; 0 where the system does not say."""
        now = psutil.cpu_times()
        stolen_s: float = getattr(now, "steal", 0.0) - getattr(self._start, "steal", 0.0)
        return stolen_s / (sum(now) - sum(self._start)) if stolen_s > 0 else 0.0


def describe_hardware() -> dict[str, Any]:
    return {
        "processor": _processor(),
        "cores": psutil.cpu_count(),
        "memory_gb": round(psutil.virtual_memory().total / 1e9, 1),
        "system": f"{platform.system()} {platform.release()}",
        "python": platform.python_version(),
        "highspy": metadata.version("highspy"),
        "shipems": metadata.version("shipems"),
    }
