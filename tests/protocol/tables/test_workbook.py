import io
import re
import zipfile
from datetime import date, datetime, time, timedelta

import openpyxl
import pytest

from shipems_protocol.files.mission_file import load_mission
from shipems_protocol.tables import workbook as workbook_module
from tests.protocol.files.samples import SHIP, refusal, save, workbook

HEADER = ["time_s", "thruster (kW)", "kök"]


def read(tmp_path, content):
    return load_mission(save(tmp_path, content, "mission.xlsx"), SHIP)


def rewritten(content, pattern, replacement):
    """The workbook with its first sheet's XML edited, as another program might have saved it."""
    data = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(data, "w") as new:
        for name in old.namelist():
            part = old.read(name)
            if name.endswith("sheet1.xml"):
                part, count = re.subn(pattern, replacement, part)
                assert count
            new.writestr(name, part)
    return data.getvalue()


def test_the_sheet_and_header_are_found_among_notes(tmp_path):
    rows = [["Sea trial"], [], HEADER, [0, 1.234, 0.4, None, "side note"], [], [1.125, "980,5"]]
    mission = read(tmp_path, workbook(Notes=[["thruster", "was noisy"]], Data=rows))
    assert mission.time_s.tolist() == [0, 1.125]
    assert mission.demand_mw.tolist() == [[0.001234, 0.4], [0.9805, 0.4]]
    assert 'sheet "Data": row 6: an empty cell holds' in mission.warnings[0]


@pytest.mark.parametrize(
    "stamps",
    [
        [[datetime(2024, 3, 1)], [datetime(2024, 3, 1, 0, 0, 1, 500_000)]],
        [[time(23, 59, 59)], [time(0, 0, 0, 500_000)]],
        [[timedelta(hours=25)], [timedelta(hours=25, seconds=1.5)]],
        [[date(2024, 3, 1), time(23, 59, 59)], [date(2024, 3, 2), time(0, 0, 0, 500_000)]],
    ],
)
def test_date_and_time_cells_are_timestamps(tmp_path, stamps):
    rows = [[*HEADER[1:], *["Day", "Clock"][: len(stamps[0])]], *([1000, 0, *stamp] for stamp in stamps)]
    assert read(tmp_path, workbook(Data=rows)).time_s.tolist() == [0, 1.5]


def test_a_formula_gives_its_saved_value_and_never_passes_for_empty(tmp_path):
    content = workbook(Data=[HEADER, [0, 100, 0], [1, "=B2*2", 0]])
    assert "row 3" in (message := refusal(read, tmp_path, content))
    assert "a formula with no saved value" in message
    calculated = rewritten(content, rb"</f><v ?/>|</f><v></v>", b"</f><v>200</v>")
    assert read(tmp_path, calculated).demand_mw[:, 0].tolist() == [0.1, 0.2]


def test_a_wrong_stated_size_does_not_cut_the_table_short(tmp_path):
    content = rewritten(workbook(Data=[HEADER, [0, 100, 0], [1, 200, 0]]), b"A1:C3", b"A1:C2")
    assert read(tmp_path, content).time_s.tolist() == [0, 1]


def test_doubtful_workbooks_are_refused(tmp_path, monkeypatch):
    rows = [HEADER, [0, 100, 0]]
    assert '"Monday", "Tuesday" fit equally well' in refusal(
        read, tmp_path, workbook(Monday=rows, Tuesday=rows)
    )
    assert "is empty" in refusal(read, tmp_path, workbook(Data=[]))
    assert "damaged" in refusal(read, tmp_path, workbook(Data=rows)[:-200])
    assert "damaged" in refusal(read, tmp_path, rewritten(workbook(Data=rows), b"</row>", b"</rw>"))
    monkeypatch.setattr(workbook_module, "MAX_UNPACKED_BYTES", 1000)
    assert "unpacks to over" in refusal(read, tmp_path, workbook(Data=rows))


@pytest.mark.parametrize(("form", "first_h"), [("hh:mm:ss", 23), ("h:mm AM/PM", 47), ("[h]:mm:ss", 999)])
def test_a_clock_that_was_filled_down_runs_on(tmp_path, form, first_h):
    book = openpyxl.Workbook()
    book.active.append(["Time", *HEADER[1:]])
    for row in range(4):
        book.active.append([(first_h + row / 2) / 24, 100, 0])
        book.active.cell(row + 2, 1).number_format = form
    book.save(tmp_path / "log.xlsx")
    assert load_mission(tmp_path / "log.xlsx", SHIP).time_s.tolist() == [0, 1800, 3600, 5400]
