"""A small invented ship, and files for it."""

import io

import openpyxl
import pytest

from shipems_protocol.errors import InputError
from shipems_protocol.files.ship_file import parse_ship

SHIP_TEXT = """\
format = 1
name = "Färja"

[control]
modes = ["cruise", "manöver"]

[[generator]]
id = "diesel"
max_mw = 2.5
ramp_mw_s = 0.035

[[storage]]
id = "pack"
kind = "battery"
max_mw = 0.6
capacity_mj = 144

[[load]]
id = "thruster"
rated_mw = 2.0
weight = { cruise = 0.6, "manöver" = 0.9 }

[[load]]
id = "kök"
rated_mw = 0.6
weight = 0.2
steps = 4
"""
SHIP = parse_ship(SHIP_TEXT, "ship.toml")

MISSION_TEXT = """\
time_s,mode,thruster,kök
0,cruise,1.25,0.41
0.5,cruise,1.3,0.425
3,manöver,0.98,0.4
"""
EVENTS_TEXT = "time_s,event,target\n10.5,trip,diesel\n20,restore,diesel\n"


def save(folder, content, name="file.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()


def refusal(read, *arguments):
    """The message, which must be one printable line."""
    with pytest.raises(InputError) as caught:
        read(*arguments)
    assert str(caught.value).isprintable()
    return str(caught.value)
