import pytest
from pydantic import ValidationError
from structlog.testing import capture_logs

from shipems.examples import SHIPS, example_ship
from shipems_protocol.files.ship_file import load_ship, parse_ship, ship_to_toml
from shipems_protocol.ship.ship import Generator, Load, Ship
from tests.protocol.files.samples import SHIP, SHIP_TEXT, refusal, save

LINE = 'steps = 4\n[[line]]\nid = "tie"\nfrom = "a"\nmax_mw = 1\n'


def edited(old, new):
    assert old in SHIP_TEXT
    return SHIP_TEXT.replace(old, new, 1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_encoding_and_line_ends_do_not_matter(tmp_path, encoding, line_end):
    with capture_logs() as logs:
        assert load_ship(save(tmp_path, SHIP_TEXT.replace("\n", line_end).encode(encoding))) == SHIP
    assert bool(logs) == (encoding == "cp1252")


def test_a_stray_byte_in_a_comment_does_not_garble_names(tmp_path):
    assert load_ship(save(tmp_path, SHIP_TEXT.encode() + b"# 20\xb0C\n")) == SHIP


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("max_mw = 2.5", "max_kw = 2500"),
        ("max_mw = 2.5", "Max_kW = 2500"),
        ("ramp_mw_s = 0.035", "ramp_kw_s = 35"),
        ("capacity_mj = 144", "capacity_kwh = 40"),
        ("capacity_mj = 144", "capacity_mwh = 0.04"),
        ('"battery"', '" Battery"'),
        ('"diesel"', '"diesel "'),
        ("[[generator]]", "[[Generator]]"),
    ],
)
def test_other_spellings_give_the_same_ship(old, new):
    assert parse_ship(edited(old, new), "ship.toml") == SHIP


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("format = 1", "", "starts with the line `format = 1`"),
        ("format = 1", "format = true", "starts with the line `format = 1`"),
        ("format = 1", "format = 2\nnovelty = 1", "upgrade shipems"),
        (
            "max_mw = 2.5",
            "max_mv = 2.5",
            'generator "diesel": max_mv is not a known key; did you mean "max_mw"?',
        ),
        ("max_mw = 2.5", "max_kww = 2500", 'did you mean "max_kw"?'),
        ("[[storage]]", "[[storge]]", 'storge is not a known key; did you mean "storage"?'),
        (
            "[control]",
            "[control]\nperiod = 1",
            '[control]: period is not a known key; did you mean "period_s"?',
        ),
        ("max_mw = 2.5", "", 'generator "diesel": max_mw is missing'),
        ('id = "kök"', "", "load number 2: id is missing"),
        ("max_mw = 2.5", "max_mw = 2.5\nmax_kw = 2500", "has both max_mw and max_kw"),
        ("max_mw = 2.5", "max_kw = -5", "max_kw is -5; it must be at least"),
        ("max_mw = 2.5", 'max_kw = "5"', 'max_kw is "5"; write a number'),
        ("max_mw = 2.5", "max_kw = true", "max_kw is true; write a number"),
        ("max_mw = 2.5", "max_mw = nan", "max_mw is nan"),
        ("max_mw = 2.5", "max_mw = 1e300", "it must be at most"),
        ("max_mw = 2.5", "max_kw = " + "9" * 400, "max_kw is too large"),
        ("max_mw = 2.5", "max_mw = 2.5\nmin_mw = 3", "min_mw (3 MW) above max_mw"),
        ("max_mw = 2.5", "max_mw = 2.5\nmin_mw = 2.5", "generator_load_limit allows it only 2.375 MW"),
        ("max_mw = 2.5", "max_mw = 2.5\ninitial_mw = 550", "initial_mw (550 MW) far beyond"),
        ("ramp_mw_s = 0.035", "ramp_mw_s = inf", "leave it out for no limit"),
        ("ramp_mw_s = 0.035", "ramp_mw_s = 0", "leave it out for no limit"),
        ("144", "144\nsoc_max = 80", 'storage "pack": soc_max is 80; SoC runs from 0 to 1, so write 0.8'),
        ("144", "144\nsoc_min = 0.8", "put soc_min below soc_max"),
        ('"battery"', '"flywheel"', 'write "battery" or "supercapacitor"'),
        ('"pack"', '"diesel"', '2 devices with the id "diesel"'),
        ('"pack"', '"\\u001b[2J"', "remove the control character"),
        ('"pack"', '" "', "id is empty"),
        ("cruise = 0.6, ", "", 'load "thruster": weight has no number for the mode "cruise"'),
        ("cruise = 0.6", "cruse = 0.6", 'unknown mode "cruse"; did you mean "cruise"?'),
        ("cruise = 0.6", "cruise = -1", "weight.cruise is -1; it must be at least 0"),
        ("cruise = 0.6", 'cruise = "high"', 'weight.cruise is "high"; write a number'),
        ("weight = 0.2", "weight = -1", "weight is -1; it must be at least 0"),
        ('modes = ["cruise", "manöver"]', "", "set modes in [control]"),
        ('"manöver"]', '"manöver", "Cruise"]', "twice"),
        ('"manöver"]', '"manöver", ""]', "a mode is empty"),
        ("[control]", "[control]\nomega = [1, 2]", "omega has too few values"),
        ("steps = 4", 'vital = ["battle"]', 'vital names the unknown mode "battle"'),
        ("steps = 4", 'vital = "yes"', "write true or false"),
        ("steps = 4", "steps = 2.5", "write a whole number"),
        ("steps = 4", LINE + 'to = "a"', 'line "tie" runs from "a" to itself'),
        ("steps = 4", LINE, 'line "tie": to is missing'),
        ("[[generator]]", "[generator]", "write each as [[generator]]"),
        ("max_mw = 2.5", "max_mw = 2,5", "line 9: `max_mw = 2,5` is not valid TOML"),
        ("max_mw = 2.5", "max_mw = 2.5 MW", "write the number alone"),
        ('"diesel"', "diesel", "put text in double quotes"),
        ('"diesel"', "\u201cdiesel\u201d", "use straight quotes"),
        ("steps = 4", "vital = True", "in lower case"),
        ("steps = 4", "steps = 4\nsteps = 2", "give each key once"),
        ("steps = 4", "[[load]]\n" * 10_000, "than the limit of 10,000"),
        ("steps = 4", "a = " + "[" * 5000, "too deeply nested"),
        ("steps = 4", "a." * 50_000 + "a = 1", "dotted parts"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_is_named_with_its_remedy(old, new, expected):
    message = refusal(parse_ship, edited(old, new), "ship.toml")
    assert message.startswith("ship.toml: ")
    assert expected in message


def test_storage_may_start_outside_its_limits_or_be_absent():
    assert parse_ship(edited("144", "144\ninitial_soc = 0.02"), "ship").storage[0].initial_soc == 0.02
    start, end = SHIP_TEXT.index("[[storage]]"), SHIP_TEXT.index("[[load]]")
    assert parse_ship(SHIP_TEXT[:start] + SHIP_TEXT[end:], "ship").storage == ()


@pytest.mark.parametrize(
    ("generators", "loads", "expected"),
    [(1, 0, "has no load"), (0, 1, "no source of power"), (1, 10_000, "the limit is 10,000")],
)
def test_a_ship_built_in_python_is_checked_too(generators, loads, expected):
    with pytest.raises(ValidationError, match=expected):
        Ship(
            name="ship",
            generators=[Generator(id=f"g{i}", max_mw=1) for i in range(generators)],
            loads=[Load(id=f"l{i}", rated_mw=1, weight=1) for i in range(loads)],
        )


@pytest.mark.parametrize("ship", [SHIP, *map(example_ship, SHIPS)], ids=["small", *SHIPS])
def test_a_written_ship_reads_back_the_same(ship):
    assert parse_ship(ship_to_toml(ship), "copy") == ship


def test_what_is_not_a_ship_file_is_refused(tmp_path):
    assert "no such file" in refusal(load_ship, tmp_path / "absent.toml")
    assert "is a folder" in refusal(load_ship, tmp_path)
    assert "not a text file" in refusal(load_ship, save(tmp_path, bytes(1000)))
    assert "over the limit of 16 MiB" in refusal(load_ship, save(tmp_path, b"#" * (2**24 + 1)))
