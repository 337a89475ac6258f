from datetime import datetime, timedelta

import pytest

from shipems_protocol.files.mission_file import load_mission
from tests.protocol.files.samples import SHIP, refusal, save

# Across a midnight where day-first and month-first are both valid dates.
INSTANTS = [datetime(2024, 3, 1, 23, 59, 58) + timedelta(seconds=gap) for gap in (0, 1, 2, 7)]


def read(tmp_path, stamps, header="When"):
    rows = "".join(f"{stamp};{1 + row / 10};0\n" for row, stamp in enumerate(stamps))
    return load_mission(save(tmp_path, f"{header};thruster;kök\n{rows}"), SHIP)


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f+02:00",
        "%Y/%m/%d %H:%M:%S UTC",
        "%Y%m%dT%H%M%S",
        "%d.%m.%Y %H:%M:%S,250",
        "%d.%m.%Y %H.%M.%S",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%Y %I:%M:%S %p",
        "%m/%d/%y %H:%M:%S",
        "%d-%b-%y %H:%M:%S",
        "%B %d, %Y, %I:%M:%S %p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S %Y",
        "%H:%M:%S %d/%m/%Y",
        "%Y年%m月%d日 %H:%M:%S",
        "%H:%M:%S",
    ],
)
def test_timestamps_count_from_the_first_row(tmp_path, form):
    assert read(tmp_path, [instant.strftime(form) for instant in INSTANTS]).time_s.tolist() == [0, 1, 2, 7]


@pytest.mark.parametrize(
    ("header", "stamps", "time_s"),
    [
        ("Date;Time", ["01.03.2024;23:59:59", "03.03.2024;00:00:00"], [0, 86_401]),
        ("Start;Now", [f"2024-03-01 08:00:00;2024-03-01 09:00:0{i}" for i in (0, 4)], [0, 4]),
        ("When", ["2024-10-27T02:59:59+02:00", "2024-10-27T02:00:00+01:00"], [0, 1]),
        ("When", ["2024-03-01", "2024-03-01 00:00:01"], [0, 1]),
        ("When", ["1/3/2024 9:00", "1/3/2024 9:01"], [0, 60]),
        ("When", ["10:11:12", "10:11:13"], [0, 1]),
        ("When", ["2024-03-01 00:00:00", "2024-03-02 00:00:00"], [0, 86_400]),
        ("When", ["00:59.5", "01:00.0"], [0, 0.5]),
        ("timestamp", ["1709337598.1", "1709337598.6"], [0, 0.5]),
        ("timestamp", ["1709337598000", "1709337598500"], [0, 0.5]),
        ("time_s", ["1709337598", "1709337599"], [0, 1]),
        ("When;time_s", ["2024-03-01 09:00:00;0", "2024-03-01 09:00:01;5"], [0, 5]),
    ],
)
def test_other_ways_to_give_the_time(tmp_path, header, stamps, time_s):
    assert read(tmp_path, stamps, header).time_s.tolist() == time_s


@pytest.mark.parametrize(
    ("stamps", "expected"),
    [
        (["10:30", "10:31"], "could be hours or minutes"),
        ([f"2024-10-27 02:{clock}" for clock in ("59:58", "59:59", "00:00")], "use UTC if the clock changed"),
        (["2024-03-31 01:59:59 CET", "2024-03-31 03:00:00 CEST"], "another time zone"),
        (["2024-03-01 09:00:00", "2024-02-30 09:00:00"], "line 3"),
        (["2024-03-01 09:00:00", "2024-03-01 99:00:00"], "line 3"),
        (["2024-03-01 09:00:00", "2024-03-01 09:00:75"], "line 3"),
        (["2024-03-01 09:00:00", "2025-03-09 09:00:00"], "over a year"),
        (["2024-03-01 09:00"] * 5 + ["2024-03-01 09:01"] * 5, "with the seconds"),
    ],
)
def test_doubtful_timestamps_are_refused(tmp_path, stamps, expected):
    assert expected in refusal(read, tmp_path, stamps)


def test_a_jump_to_summer_time_is_pointed_out(tmp_path):
    stamps = [f"2024-03-31 {clock}" for clock in ("01:59:58", "01:59:59", "03:00:00", "03:00:01")]
    assert "line 4: comes after a gap of 3601 s" in read(tmp_path, stamps).warnings[0]
