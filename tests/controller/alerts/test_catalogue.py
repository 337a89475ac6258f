"""Every code that the source can raise has its priority, its three sentences and its row in the manual."""

import ast
import re
from pathlib import Path
from string import Formatter

import pytest

from shipems_controller.alerts.catalogue import KINDS
from shipems_protocol.bus.pair import UNREADY, pair_alarms
from shipems_protocol.bus.status import PRIORITIES

ROOT = Path(__file__).parents[3]


def codes_in(source):
    """The texts in the first argument of each Finding, found or Alarm."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("Finding", "found", "Alarm"):
            code = (
                node.args[0]
                if node.args
                else next(each.value for each in node.keywords if each.arg == "code")
            )
            for part in (code.body, code.orelse) if isinstance(code, ast.IfExp) else (code,):
                if isinstance(part, ast.Constant):
                    yield part.value


def test_the_catalogue_has_just_the_codes_that_are_raised():
    files = [
        *(ROOT / "controller").rglob("*.py"),
        *(ROOT / "protocol" / "shipems_protocol" / "bus").glob("*.py"),
    ]
    texts = (path.read_text() for path in files)
    raised = {code for text in texts if re.search(r"\b(Finding|Alarm)\b", text) for code in codes_in(text)}
    raised |= {alarm["code"] for standby in UNREADY for alarm in pair_alarms(standby, True)}
    assert raised == set(KINDS)


@pytest.mark.parametrize("code", KINDS)
def test_each_has_a_priority_and_three_sentences(code):
    kind = KINDS[code]

    def fields(text):
        return {name for _, name, _, _ in Formatter().parse(text) if name}

    assert kind.priority in PRIORITIES
    assert kind.wrong and fields(kind.wrong) <= {"device", "detail"}
    assert fields(kind.doing) <= {"response"} and not fields(kind.advice)
    for sentence in (kind.doing.format(response="Nothing is shed."), kind.advice):
        assert re.fullmatch(r"[A-Z]\S*( \S+){2,}\.", sentence)
    assert set(kind.follows) <= set(KINDS)


def test_the_manual_gives_each_its_priority():
    rows = re.findall(
        r"^\| ((?:`\w+`(?:, )?)+) \| (alarm|warning|caution) \|", (ROOT / "docs/alerts.md").read_text(), re.M
    )
    documented = {code: priority for codes, priority in rows for code in re.findall(r"\w+", codes)}
    assert documented == {code: kind.priority for code, kind in KINDS.items()}
