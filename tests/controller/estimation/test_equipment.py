"""Each kind of misbehaviour, on a tug of two 2 MW sets. Faults begin at 10 s."""

import math

import pytest

from tests.controller.estimation.rig import HEAVY, STEADY, Rough, swinging, tug
from tests.controller.rig import Bench

END = math.inf
BOTH = pytest.mark.parametrize("policy", ["rules", "lookahead"])


def fault(kind, name, value=None, until_s=END):
    return 10, until_s, kind, name, value


def assert_copes(plant, *culprits, strained_s=3, by_s=20):
    assert plant.culprits == set(culprits) and max(plant.named.values(), default=0) <= by_s
    assert plant.strained_s <= strained_s and plant.shed_mj("helm") == 0


@BOTH
def test_a_limit_that_is_reported_binds_at_once_and_is_no_alarm(policy):
    plant = Rough(tug(), HEAVY, fault("says_limit", "g1", 0.5), fault("says_limit", "b1", 0.4)).run(
        14, policy
    )
    assert all(row["told"]["g1"] <= 1 and row["told"]["b1"] <= 0.6 + 1e-9 for row in plant.rows[20:])
    assert (plant.status["generators"]["g1"]["limit"], plant.status["storage"]["b1"]["max_mw"]) == (
        "reported",
        pytest.approx(0.6),
    )
    assert_copes(plant, strained_s=0)


@pytest.mark.parametrize(("name", "mw"), [("g1", 1.0), ("b1", 0.5), ("b1", -0.2)])
def test_a_source_in_manual_is_planned_around_and_told_what_it_gives(name, mw):
    plant = Rough(tug(2), STEADY, fault("says_manual", name, mw)).run(20)
    assert plant.rows[-1]["told"] == pytest.approx(plant.rows[-1]["mw"]) and name in plant.alarms["manual"]
    assert_copes(plant)


def test_a_battery_that_goes_to_manual_with_a_steady_reading_is_never_taken_to_obey():
    plant = Rough(tug(), lambda t: 1.0 + t / 50, (4, 99, "says_manual", "b1", None)).run(8)
    for row in plant.rows[9:]:
        assert row["mw"]["b1"] < -0.1 and row["told"] == pytest.approx(row["mw"], abs=0.01)


@BOTH
@pytest.mark.parametrize(("name", "share", "most_mw"), [("g1", 0.5, 1.0), ("b1", 0.2, 0.3), ("b1", 0.0, 0.0)])
def test_a_limit_that_is_not_reported_is_learned_and_named(policy, name, share, most_mw):
    plant = Rough(tug(), HEAVY, fault("derate", name, share)).run(18, policy)
    unit = (plant.status["generators"] | plant.status["storage"])[name]
    assert (unit["limit"], unit["max_mw"]) == ("learned", pytest.approx(most_mw))
    assert_copes(plant, name, by_s=12)


def test_a_set_that_sticks_at_an_exact_reading_is_not_left_blamed_on_its_meter():
    def wavering(t):
        return 1.0 + 0.02 * math.sin(7 * t * t) + 1.2 * (t > 30)

    plant = Rough(tug(0), wavering, fault("stick", "g1"), (0, END, "lag", "drive", 1)).run(45)
    assert "g1" in plant.alarms["not_following"] and "meter" not in plant.alarms


def test_a_battery_that_refuses_charge_leaves_it_to_its_twin():
    plant = Rough(tug(2), STEADY, fault("derate", "b1", 0.0)).run(18)
    assert plant.rows[-1]["mw"]["b2"] == pytest.approx(-0.4)
    assert_copes(plant, "b1")


@BOTH
def test_a_learned_limit_is_probed_gently_and_forgotten_when_it_lifts(policy):
    plant = Rough(tug(), HEAVY, fault("derate", "b1", 0.2, until_s=35)).run(60, policy)
    assert 0.3 < max(row["told"]["b1"] for row in plant.rows[26:70]) < 0.4
    assert "not_following" not in plant.alarms and plant.shed_mj(after_s=55) == 0
    assert_copes(plant, "b1")


@pytest.mark.parametrize("governed", ["g", "gb"])
@pytest.mark.parametrize(("kind", "name", "mw"), [("stick", "b1", None), ("by_hand", "g1", 1.0)])
def test_a_source_that_ignores_commands_is_found_whoever_governs(kind, name, mw, governed):
    assert_copes(Rough(tug(2), swinging, fault(kind, name, mw), governed=governed).run(30), name)


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        ("gain", "g1", 0.7),
        ("gain", "g1", 1.3),
        ("gain", "g1", -1),
        ("gain", "g1", 0),
        ("gain", "b1", -1),
        ("gain", "b1", 0.5),
    ],
)
def test_a_meter_that_reads_wrong_is_set_aside_until_it_is_right_and_costs_no_load(kind, name, value):
    plant = Rough(tug(), HEAVY, fault(kind, name, value, until_s=25)).run(35)
    assert set(plant.named) == {(name, "meter")} and "meter" not in plant.alarms and plant.shed_mj() == 0
    assert_copes(plant, name)


@pytest.mark.parametrize("name", ["g1", "b1", "drive"])
def test_a_frozen_meter_is_named(name):
    plant = Rough(tug(2), swinging, fault("freeze", name), governed="gb", noise=0.003).run(30)
    assert name in plant.alarms["meter"] and plant.shed_mj() == 0
    assert_copes(plant, name)


def test_the_rise_that_a_frozen_meter_hides_is_not_laid_to_a_load_that_feeds_back():
    class Lowering(Rough):
        def demand(self, t):
            return super().demand(t) | {"hotel": -0.3}

    frozen = fault("edit", "drive", lambda _: {"mw": 1.0})
    plant = Lowering(tug(0), lambda t: min(max(t / 10 - 1, 1.0), 1.9), frozen, noise=0.003).run(40)
    assert plant.culprits == {"drive"} and abs(plant.status["unexplained_mw"]) < 0.05


def test_a_load_whose_meter_reads_low_is_named_and_still_provided_for():
    plant = Rough(tug(), HEAVY, fault("gain", "drive", 0.7)).run(20)
    assert plant.status["unexplained_mw"] == pytest.approx(0.9, abs=0.02) and plant.shed_mj() == 0
    assert_copes(plant, "drive")


def test_a_late_meter_does_not_slow_the_ramp():
    def reached_s(*faults):
        plant = Rough(tug(), lambda t: 0.2 if t < 12 else 2.0, *faults, governed="b").run(24)
        assert_copes(plant)
        return next(row["t"] for row in plant.rows[24:] if row["mw"]["g1"] > 1.85)

    assert reached_s(fault("lag", "g1", 3), fault("lag", "g2", 3)) <= reached_s() + 1


@BOTH
def test_meters_that_read_a_little_low_walk_no_setpoint_down(policy):
    plant = Rough(tug(), STEADY, fault("gain", "g1", 0.98), fault("gain", "g2", 0.98), governed="b").run(
        40, policy
    )
    assert plant.rows[-1]["told"]["g1"] == pytest.approx(1.9)
    assert_copes(plant)


@pytest.mark.parametrize("governed", ["g", "b"])
def test_an_unmetered_load_leaves_no_standing_error_and_is_forgotten(governed):
    plant = Rough(tug(), STEADY, fault("unmetered", "", 0.3, until_s=30), governed=governed).run(55)
    for row in (plant.rows[59], plant.rows[-1]):
        assert row["told"] == pytest.approx(row["mw"], abs=0.005)
    assert_copes(plant)


@pytest.mark.parametrize("says_demand", [True, False])
def test_power_fed_back_is_planned_for(says_demand):
    plant = Rough(tug(), lambda t: max(1 - t / 5, -1), says_demand=says_demand).run(16)
    assert plant.rows[-1]["told"] == pytest.approx(plant.rows[-1]["mw"])
    assert_copes(plant)


@BOTH
@pytest.mark.parametrize("says_demand", [True, False])
def test_a_load_that_ignores_its_shed_is_planned_around(policy, says_demand):
    plant = Rough(
        tug(0), lambda t: min(1 + t / 12, 2.6), fault("stick", "hotel"), says_demand=says_demand
    ).run(30, policy)
    assert (
        plant.rows[-1]["shed"]["drive"] == pytest.approx(0.6) and plant.status["loads"]["hotel"]["disobeys"]
    )
    assert_copes(plant, "hotel", strained_s=5, by_s=25)


@pytest.mark.parametrize("times", [1.15, 6])
def test_one_inrush_reading_sheds_nothing(times):
    inrush = fault("edit", "helm", lambda report: {"mw": times * 1.2}, until_s=10.5)
    assert Rough(tug(0), lambda t: 1.9, inrush, says_demand=False).run(14).shed_mj() == 0


def test_a_remembered_demand_fades_so_that_the_load_is_tried_again():
    plant = Rough(tug(0, ramp_mw_s=2.0), lambda t: 2.6 if 10 <= t < 15 else 2.1, says_demand=False)
    plant.demand = lambda t: Rough.demand(plant, t) | {"hotel": 0.8 if t < 20 else 0.3}
    plant.run(70)
    assert plant.rows[60]["shed"]["hotel"] > 0 and plant.shed_mj(after_s=65) == 0


def test_a_shed_vital_load_that_falls_silent_is_restored():
    dark = [fault("says_limit", name, 0.0, until_s=14) for name in ("g1", "g2")]
    plant = Rough(
        tug(), STEADY, *dark, fault("says_limit", "b1", 0, until_s=14), (12, END, "silent", "helm", None)
    ).run(22)
    assert plant.shed_mj("helm") > 0 and plant.shed_mj("helm", after_s=18) == 0


def test_one_soc_of_0_sheds_nothing_and_a_lasting_jump_is_believed():
    once = Rough(tug(), HEAVY, fault("edit", "b1", lambda _: {"soc": 0.0}, until_s=10.5)).run(14)
    lasting = Rough(tug(), HEAVY, fault("edit", "b1", lambda _: {"soc": 0.1})).run(14)
    assert once.shed_mj() == 0 and lasting.rows[-1]["told"]["b1"] <= 0


@BOTH
def test_soc_in_whole_per_cent_does_not_make_a_full_battery_dither(policy):
    rounded = (0, END, "edit", "b1", lambda report: {"soc": round(report["soc"], 2)})
    plant = Rough(tug(soc=0.78, capacity_mj=400.0), lambda t: 0.5, rounded).run(60, policy)
    ways = [row["told"]["b1"] > 0 for row in plant.rows if abs(row["told"]["b1"]) > 0.005]
    assert sum(map(bool.__ne__, ways, ways[1:])) <= 2 and not plant.named


def test_a_frozen_soc_is_named_and_the_battery_is_not_drained():
    frozen = (0, END, "edit", "b1", lambda _: {"soc": 0.3})
    plant = Rough(tug(soc=0.3, capacity_mj=100.0), HEAVY, frozen).run(40)
    assert plant.soc["b1"] >= 0.099 and set(plant.named) == {("b1", "soc_meter")}


def test_several_faults_at_once_are_each_named():
    faults = [
        fault("derate", "b1", 0.1),
        fault("gain", "g1", 0.8),
        fault("unmetered", "", 0.1),
        fault("stick", "hotel"),
    ]
    plant = Rough(tug(2, 3), lambda t: 3.2, *faults, governed="gb", noise=0.003).run(40, "lookahead")
    assert_copes(plant, "b1", "g1", by_s=25)


@pytest.mark.parametrize("noise", [0.005, 0.03])
def test_healthy_noisy_equipment_is_never_blamed(noise):
    assert not Rough(tug(2), swinging, governed="gb", noise=noise).run(150).named


def test_a_model_whose_loads_are_read_a_step_before_its_sources_is_still_answered_at_once():
    bench = Bench(tug(2), "rules", g1={"mw": 1.5}, g2={"mw": 1.5})
    for step, drive_mw in enumerate([0.8] * 8 + [1.6] * 8 + [1.6 + 0.05 * at for at in range(24)]):
        hotel_mw = 0.5 + 0.01 * min(step, 14)
        command = bench.step(
            drive={"mw": drive_mw, "demand_mw": drive_mw}, hotel={"mw": hotel_mw, "demand_mw": hotel_mw}
        )
        assert sum((command.generators | command.storage).values()) == pytest.approx(
            1.2 + drive_mw + hotel_mw
        )
        assert "meter" not in bench.alarms


@BOTH
def test_a_load_whose_meter_has_the_wrong_sign_is_named_and_can_still_be_shed(policy):
    faults = (
        fault("gain", "drive", -1),
        (15, END, "says_limit", "g1", 0.1),
        (15, END, "says_limit", "b1", 0.0),
    )
    plant = Rough(tug(), HEAVY, *faults).run(30, policy)
    assert set(plant.named) == {("drive", "meter")} and plant.shed_mj() > 0
    assert_copes(plant, "drive")
