import math
import random

import pytest

from shipems_protocol.bus.chooser import Chooser
from shipems_protocol.bus.messages import COMMAND, STATUS, Command, Source
from shipems_protocol.bus.pair import pair_up, ships_differ
from shipems_protocol.errors import InputError
from shipems_protocol.ship.digest import released_digest
from tests.plant_sim.rig import generator, load, ship_of

SHIP = ship_of([generator("g", 5.0)], [load("pump", 3.0, steps=1, min_off_s=5.0)])
PERIOD_S = SHIP.control.period_s
A, B = 0, 1


class Bench:
    """A chooser in real time, with two controllers that say only what they are told to."""

    def __init__(self):
        self.chooser, self.sources = Chooser(SHIP, start_s=1.0), [Source("a"), Source("b")]
        self.time_s = self.now_s = -PERIOD_S
        self.passed = []

    def ask(self, after_s=PERIOD_S, **options):
        self.time_s += after_s
        self.now_s = max(self.now_s, self.time_s)
        self.chooser.ask(self.time_s, self.now_s, **options)

    def answer(self, place, time_s=None, basis="optimal", loads=None):
        command = Command(0, {"g": 1.0}, {}, loads or {"pump": 1.0}, 3 * PERIOD_S, basis)
        message = self.sources[place].message(
            COMMAND, self.time_s if time_s is None else time_s, command.body()
        )
        return self._note(self.chooser.hear(place, message, self.now_s))

    def status(self, place, **body):
        return self.chooser.hear(place, self.sources[place].message(STATUS, self.time_s, body), self.now_s)

    def wait(self, periods):
        self.now_s += periods * PERIOD_S
        return self._note(self.chooser.take_over(self.now_s))

    def steps(self, count, answering=(B, A), fallback=()):
        for _ in range(count):
            self.ask()
            for place in answering:
                self.answer(place, basis="fallback" if place in fallback else "optimal")
            self.wait(0.95)
        return self.passed[-1].source

    @property
    def readiness(self):
        return self.chooser.readiness(self.now_s)

    def _note(self, message):
        self.passed += [message] if message else []
        return message and message.source


@pytest.fixture
def bench():
    bench = Bench()
    bench.steps(5)
    return bench


def test_the_first_is_preferred_at_the_start_but_not_waited_for_for_ever():
    slow, absent = Bench(), Bench()
    for bench in (slow, absent):
        bench.ask()
        assert bench.answer(B) is None
        assert bench.wait(0.9 / PERIOD_S) is None
    assert slow.answer(A) == "a"
    assert absent.wait(0.2 / PERIOD_S) == "b"


def test_a_silent_one_is_replaced_within_the_period_and_not_gone_back_to(bench):
    bench.ask()
    bench.answer(B)
    assert bench.wait(0.55) is None  # A late solver is not a lost controller.
    assert bench.wait(0.1) == "b"
    assert bench.readiness == "lost"
    assert bench.steps(20, (A, B)) == "b"
    assert (bench.readiness, bench.chooser.changeovers) == ("ready", 1)


def test_a_trip_does_not_wait_as_long(bench):
    bench.ask(0.1 * PERIOD_S, switched=True)
    bench.answer(B)
    assert bench.wait(0.21) == "b"


def test_one_that_hears_nothing_is_replaced_though_it_keeps_commanding(bench):
    heard_s = bench.time_s
    bench.ask()
    bench.answer(B)
    bench.answer(A, heard_s, "fallback")
    assert bench.wait(0.65) == "b"
    for _ in range(6):
        bench.steps(1, [B])
        assert bench.answer(A, heard_s, "fallback") is None
    assert bench.readiness == "deaf"


def test_the_backlog_of_one_that_wakes_is_not_obeyed(bench):
    frozen_s = bench.time_s
    bench.steps(10, [B])
    assert not any(bench.answer(A, frozen_s + step * PERIOD_S) for step in range(1, 11))


def test_a_fallback_is_borne_for_a_while_and_only_if_the_other_has_none(bench):
    assert bench.steps(20, fallback=(A, B)) == "a"
    assert bench.steps(5, fallback=[A]) == "a"
    assert bench.steps(3, fallback=[A]) == "b"


def test_an_operator_changes_over_once_even_to_one_on_its_fallback(bench):
    for _ in range(12):
        bench.status(A, change_over={"id": "1", "from": "a"})
        assert bench.steps(1, fallback=[B]) == "b"
    bench.status(A, change_over={"id": "2", "from": "a"})
    assert bench.steps(2, fallback=[B]) == "b"


@pytest.mark.parametrize("lack", [{"in_step": False}, {"has_forecast": False}, {"mode": "cruise"}])
def test_one_that_is_not_ready_is_chosen_only_in_place_of_no_command(bench, lack):
    whole = {"in_step": True, "has_forecast": True, "mode": "battle"}
    for count in range(12):
        bench.status(A, **whole, change_over={"id": str(count), "from": "a"} if count > 4 else None)
        bench.status(B, **whole | lack)
        assert bench.steps(1, fallback=[A]) == "a"
    bench.ask()
    bench.answer(B)
    assert (bench.wait(0.85), bench.readiness) == (None, "joining")
    assert bench.wait(0.1) == "b"


@pytest.mark.parametrize(
    ("status", "wait_s"), [({"role": "standby"}, PERIOD_S), ({"ship": "first release"}, 5.0)]
)
def test_a_change_on_purpose_waits_out_an_off_time_that_the_standby_cannot_know_of(bench, status, wait_s):
    cut_s = bench.time_s + PERIOD_S
    while bench.chooser.changeovers == 0:
        bench.status(B, **status)
        bench.ask()
        bench.answer(A, loads={"pump": 0.0})
        bench.answer(B)
        bench.status(A, change_over={"id": str(bench.time_s), "from": "a"})
    assert bench.time_s - cut_s == wait_s


def test_one_that_commands_another_ship_gives_way(bench):
    for _ in range(2):
        bench.ask()
        bench.answer(A, loads={"winch": 1.0})
        bench.answer(B)
    assert (bench.passed[-1].source, bench.readiness) == ("b", "unfit")


def test_a_standby_out_of_beat_causes_no_changeover(bench):
    for _ in range(20):
        bench.ask(0.1 * PERIOD_S)
        bench.answer(B)
        bench.wait(0.85)
        bench.ask(0.9 * PERIOD_S)
        bench.wait(0.1)
        bench.answer(A)
    assert bench.chooser.changeovers == 0


def test_a_plant_that_asks_again_gets_the_same_answer_when_its_author_has_died(bench):
    bench.ask(0)
    bench.wait(1)
    assert bench.answer(B) == "a"


def test_a_plant_that_starts_again_takes_no_command_from_its_earlier_run(bench):
    earlier_s, bench.time_s = bench.time_s, -PERIOD_S
    bench.ask()
    assert bench.answer(A, earlier_s) is None
    assert bench.answer(A) == "a"


@pytest.mark.parametrize("seed", range(20))
def test_however_answers_are_lost_and_delayed_no_instant_has_two_authors(seed):
    bench, draw, backlog = Bench(), random.Random(seed), ([], [])
    frozen = [False, False]
    for step in range(400):
        bench.ask(draw.choice([0, 0.3, 1, 1]) * PERIOD_S, switched=draw.random() < 0.1)
        for place in draw.sample([A, B], 2):
            frozen[place] ^= draw.random() < 0.1
            backlog[place].append(bench.time_s)
            while backlog[place] and not frozen[place]:
                bench.answer(place, backlog[place].pop(0), draw.choice(["optimal", "fallback"]))
            bench.wait(draw.choice([0, 0.3, 1]))
        if draw.random() < 0.05:
            bench.status(B, change_over={"id": str(step), "from": draw.choice("ab")})
    authors, newest_s = {}, -math.inf
    for message in bench.passed:
        assert authors.setdefault(message.time_s, message.source) == message.source
        assert message.time_s >= newest_s
        newest_s = message.time_s
    assert bench.chooser.changeovers > 3


@pytest.mark.parametrize(
    ("telemetry", "commands", "words"),
    [
        (["t1"], ["c1", "c2"], "twice each"),
        (None, ["c1", "c2"], "twice each"),
        (["t1", "t2"], ["c1", "c1"], "its own address"),
        (["t1", "t2", "t3"], ["c1", "c2", "c3"], "3 times"),
    ],
)
def test_addresses_that_make_no_pair_are_refused(telemetry, commands, words):
    with pytest.raises(InputError, match=words):
        pair_up(telemetry, commands, None)


def test_ships_differ_by_any_value_or_with_the_first_release_by_their_outline():
    other = ship_of([generator("g", 5.1)], [load("pump", 3.0)])
    outline = {"ship": "x", "period_s": 0.5, "loads": {"pump": {}}}
    ours, theirs = (outline | {"ship_digest": released_digest(ship)} for ship in (SHIP, other))
    assert ships_differ(ours, theirs)
    assert not ships_differ(ours, ours)
    assert not ships_differ(ours, outline)
    assert ships_differ(ours, outline | {"loads": {"winch": {}}})
