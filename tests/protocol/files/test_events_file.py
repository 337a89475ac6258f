import pytest

from shipems_protocol.files.events_file import load_events
from shipems_protocol.ship.mission import Event
from shipems_protocol.tables.table_writer import write_events
from tests.protocol.files.samples import EVENTS_TEXT, SHIP, refusal, save, workbook

EVENTS = (Event(10.5, "trip", "diesel"), Event(20, "restore", "diesel"))
VALUED = "time_s,event,target,value\n"


@pytest.mark.parametrize(
    "content",
    [
        EVENTS_TEXT,
        EVENTS_TEXT.upper().replace(",", " ; ").replace(".", ",").encode("utf-16"),
        "Drill\n\ntarget,Event,Time (ms),why\ndiesel,restore,20000,\ndiesel,trip,10500,fire\n",
        EVENTS_TEXT.replace("target\n", "target\ns,,\n"),
        workbook(Data=[["time_s", "event", "target"], [10.5, "trip", "diesel"], [20, "restore", "diesel"]]),
    ],
    ids=["clean", "european", "reordered", "units row", "workbook"],
)
def test_events_read_the_same_however_saved(tmp_path, content):
    assert load_events(save(tmp_path, content), SHIP) == EVENTS


def test_faults_keep_their_values_when_read_and_written(tmp_path):
    text = "time_s;event;target;value\n1;Derate;pack;40 %\n2;meter gain;kök;-0,980\n3;stick;kök\n"
    text += "4;trip;pack;fire"
    events = load_events(save(tmp_path, text), SHIP)
    assert events == (
        Event(1, "derate", "pack", 0.4),
        Event(2, "meter_gain", "kök", -0.98),
        Event(3, "stick", "kök"),
        Event(4, "trip", "pack"),
    )
    write_events(events, tmp_path / "copy.csv")
    assert load_events(tmp_path / "copy.csv", SHIP) == events


def test_a_header_alone_means_no_events(tmp_path):
    assert load_events(save(tmp_path, "time_s,event,target\n"), SHIP) == ()


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("10,trip,diesel\n", "write it as time_s,event,target"),
        (
            EVENTS_TEXT + "30,trip,deisel",
            'line 4: the ship has no generator, storage, line or bus "deisel"; did you',
        ),
        (EVENTS_TEXT + "30,trip,thruster", "is a load"),
        (EVENTS_TEXT + "30,explode,pack", 'use one of "trip", "restore", "derate"'),
        (EVENTS_TEXT + "30,derate,pack", "derate needs a value"),
        (VALUED + "30,derate,pack,50", "write 0.5 for 50%"),
        (VALUED + "30,derate,pack,half", 'the value is "half"'),
        (VALUED + "30,derate,pack,0,5", "has 5 cells"),
        (VALUED + "30,derate,thruster,0.5", "name a generator or storage"),
        (VALUED + "30,fail_start,diesel", "name a generator with start_s"),
        (VALUED + "30,meter_gain,pack,1e9", "from -1000 to 1000"),
        (EVENTS_TEXT + "-1,trip,pack", "seconds from the mission's start"),
        (EVENTS_TEXT + "nan,trip,pack", "write a number"),
        (EVENTS_TEXT + "30,5,trip,pack", "has 4 cells"),
    ],
)
def test_a_wrong_event_is_named(tmp_path, content, expected):
    assert expected in refusal(load_events, save(tmp_path, content), SHIP)
