"""Keys that a controller should turn away."""

import shutil

from shipems_protocol.bus.keygen import make_keys


def stranger_key(keys):
    """A key that knows the controller's public key, but is not on its list."""
    copy = shutil.copytree(keys, keys.with_name("elsewhere"))
    make_keys(copy, [("stranger", False)])
    return copy / "stranger"


def key_with(folder, *, read_only):
    """The same key, with its own note of its rights changed."""
    path = folder / "key.toml"
    path.write_text(path.read_text().rpartition("read_only")[0] + f"read_only = {str(read_only).lower()}\n")
    return folder
