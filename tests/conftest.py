from contextlib import ExitStack

import pytest

from tests.shipems.bridge.rig import SHIP_TEXT


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def tug(tmp_path):
    path = tmp_path / "tug.toml"
    path.write_text(SHIP_TEXT)
    return path
