import math

import pytest

from bench.recorded import judge, record

FILE = """# Kept.
[other]
time = { recorded = 9, tolerance = 1, at_most = 9 }
[ours]
time = { recorded = 2.5, tolerance = 0.25, at_most = 2 }
share = { recorded = 93, tolerance = 1, at_least = 95 }
new = { tolerance = 5, at_least = 20 }
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "recorded.toml").write_text(FILE)
    return tmp_path / "recorded.toml"


@pytest.mark.parametrize(
    ("key", "value", "is_worse", "words"),
    [
        ("time", 1.0, False, "aim at most 2: met"),
        ("time", 2.75, False, "aim at most 2: missed"),
        ("time", 2.8, True, "recorded 2.5 ± 0.25: WORSE"),
        ("time", math.nan, True, "missed"),
        ("share", 92, False, "aim at least 95: missed"),
        ("share", 91.9, True, "WORSE"),
        ("new", 20, False, "met; none recorded"),
        ("new", 19, True, "WORSE"),
    ],
)
def test_a_figure_fails_only_when_it_is_worse_than_recorded(path, key, value, is_worse, words):
    judgement = judge(f"ours.{key}", value, path)
    assert judgement.is_worse == is_worse and words in judgement.words


def test_recording_changes_only_that_figure(path):
    record("ours.time", 3.14159, path)
    record("ours.new", 17, path)
    assert path.read_text() == FILE.replace("2.5", "3.142").replace("new = {", "new = { recorded = 17,")
    with pytest.raises(ValueError, match="cannot record"):
        record("ours.time", math.nan, path)
