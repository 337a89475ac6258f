import pytest

from tests.controller.scheduling.rig import POLICIES
from tests.controller.switchboards.rig import alarms, changes_s, steady, vessel, voyage, watch

LIGHT = 0.1, 0.3, 0.2, 0.1


def on_b(transfer_s=0.0):
    return {"alternate_bus": "b", "transfer_s": transfer_s}


def moves_s(seen):
    return changes_s(seen, seen.run.alternate[:, 0])


def two_sets(**keys):
    return vessel("a1 b1", sets="a1 b1", min_running=2, **keys)


@pytest.mark.parametrize(("policy", "plant"), [("lookahead", "ideal"), ("rules", "dynamic")])
@pytest.mark.parametrize("transfer_s", [0.0, 8.0])
def test_a_load_leaves_a_dead_bus_in_the_same_step_and_is_dark_only_for_its_break(policy, plant, transfer_s):
    seen = watch(
        two_sets(gear=on_b(transfer_s)),
        steady("dp", 30, *LIGHT),
        (6, "trip", "a"),
        policy=policy,
        plant=plant,
    )
    assert [command.alternate["gear"] for command in seen.commands[2:4]] == [False, True]
    assert (
        seen.short_s.get("gear", []) == list(range(6, 6 + int(transfer_s), 2))
        and "thrust_b" not in seen.short_s
    )
    assert not alarms(seen) & {"load_disobeys", "meter", "not_following", "transfer_failed", "imbalance"}
    assert seen.statuses[-1]["loads"]["gear"]["bus"] == "b"


@pytest.mark.parametrize("transfer_s", [0.5, 2.5])
def test_a_break_that_ends_within_a_step_raises_no_alarm_and_leaves_no_surplus(transfer_s):
    mission, events = steady("transit", 20, 0.1, 0.1, 0.2, 0.0), [(6, "trip", "a1"), (6, "trip", "tie")]
    seen = watch(two_sets(gear=on_b(transfer_s)), mission, *events, policy="rules")
    assert len(seen.short_s.get("gear", [])) == round(transfer_s / 2)
    assert not alarms(seen) & {"load_disobeys", "meter"} and abs(seen.run.imbalance_mw[3:]).max() < 1e-6


def test_it_stays_where_it_is_when_both_feeds_are_dead():
    seen = watch(two_sets(gear=on_b()), steady("transit", 20, *LIGHT), (6, "trip", "a1"), (6, "trip", "b1"))
    assert moves_s(seen) == []


def test_it_goes_back_once_its_bus_has_been_sound_for_a_while_and_later_for_a_longer_break():
    events = (6, "trip", "a"), (10, "restore", "a")
    back_s = [
        moves_s(watch(two_sets(gear=on_b(transfer_s)), steady("dp", 110, *LIGHT), *events, policy="rules"))[1]
        for transfer_s in (0.0, 4.0)
    ]
    assert back_s[0] >= 10 + 20 + 30 and back_s[1] == back_s[0] + 40


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    "tie", [{"close_s": 4.0, "open_in": ["transit"]}, {"max_mw": 0.05}], ids=["open", "thin"]
)
def test_it_moves_to_spare_shedding_or_a_line_and_stays_while_that_lasts(policy, tie):
    seen = watch(two_sets(hotel=on_b(), tie=tie), steady("transit", 80, 0.6, 0.1, 0.2, 0.5), policy=policy)
    assert moves_s(seen) == [2] and list(seen.short_s) == ["hotel"] and max(seen.short_s["hotel"]) < 10


def test_a_shortage_that_costs_less_than_the_break_moves_nothing():
    def moves(shortage_s):
        calm, short = (0.1, 0.1, 0.2, 0.5), (0.35, 0.1, 0.2, 0.5)
        mission = voyage(
            (0, "dp", *calm), (4, "dp", *short), (4 + shortage_s, "dp", *calm), (50, "dp", *calm)
        )
        return moves_s(watch(two_sets(hotel=on_b(4.0)), mission, policy="rules"))

    # It is 0.1 MW short of 0.5, so its break costs as much as 20 s of that.
    assert (moves(14), moves(40)) == ([], [24])


def test_a_vital_load_is_not_moved_to_where_it_would_be_shed():
    seen = watch(two_sets(gear=on_b()), steady("dp", 40, 0.6, 0.9, 0.2, 0.5), policy="rules")
    assert moves_s(seen) == [] and list(seen.short_s) == ["hotel"]


def test_it_does_not_hunt_when_each_side_is_short_in_turn():
    rows = [(t, "dp", *((0.7, 0.1) if t % 20 else (0.1, 0.7)), 0.1, 0.5) for t in range(0, 400, 10)]
    assert 2 <= len(moves_s(watch(two_sets(hotel=on_b()), voyage(*rows), policy="rules"))) <= 4


def test_a_switch_that_does_not_move_is_an_alarm_and_is_not_counted_on():
    seen = watch(two_sets(gear=on_b()), steady("dp", 30, *LIGHT), (0, "stick", "gear"), (6, "trip", "a"))
    assert "transfer_failed" in alarms(seen, -1) and seen.statuses[-1]["loads"]["gear"]["bus"] == "a"
    assert seen.commands[-1].alternate["gear"] and seen.commands[-1].generators["b1"] == pytest.approx(0.3)


def test_a_load_is_moved_off_a_side_that_could_not_otherwise_do_without_the_tie():
    demand = 0.6, 0.1, 0.2, 0.5
    seen = watch(
        two_sets(hotel=on_b()), voyage((0, "transit", *demand), (4, "dp", *demand), (40, "dp", *demand))
    )
    assert moves_s(seen)[0] < changes_s(seen, seen.closed)[0] and seen.short_s == {}
