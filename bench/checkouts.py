"""Another version of shipems to race, from a folder or from the git history."""

import shutil
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[1]
# Release 0.2.0. The figures under [beside] in recorded.toml are ratios to it.
YARDSTICK = "25c9f0d"


def check_out(name, scratch):
    """A folder is used as it is, and a commit is unpacked in `scratch`. None if it is neither."""
    if Path(name, "shipems").is_dir():
        return Path(name).resolve()
    archive, folder = scratch / "checkout.tar", scratch / name.replace("/", "-")
    if (
        not shutil.which("git")
        or subprocess.run(["git", "archive", "-o", archive, name], cwd=ROOT).returncode
    ):
        return None
    shutil.unpack_archive(archive, folder, filter="data")
    return folder


def environment_of(checkout):
    """What goes before a command, for it to run another checkout's code."""
    folders = [checkout / part for part in ("", "controller", "plant_sim", "protocol")]
    return ["env", f"PYTHONPATH={':'.join(map(str, folders))}"]
