"""What systemd tells a service through its environment."""

import os
from pathlib import Path


def runtime_folder() -> Path | None:
    """The service's own folder under /run, which lasts until it stops.

    The name is checked, since a terminal or a CI job may have inherited another service's.
    """
    folders = map(Path, os.environ.get("RUNTIME_DIRECTORY", "").split(":"))
    return next((folder for folder in folders if folder.name.startswith("shipems")), None)


def logs_to_journal() -> bool:
    """The variable is inherited, so it counts only if it names our own standard error."""
    try:
        stream = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
