"""Each order in closed loop: what is done first, what it costs, and what is refused."""

import numpy as np
import pytest

import shipems
from shipems_controller.policies.catalogue import choose
from shipems_protocol.bus.messages import Source
from tests.controller.orders.rig import Watch, engine, ship_with
from tests.plant_sim.rig import battery, generator, line, load, ship_of

TWO = ship_with(engine("dg1", True), engine("dg2"))
PLAIN = ship_with(*(generator(name, 5.0, ramp_mw_s=0.3, initial_mw=1.5) for name in ("g1", "g2")))


class Greedy:
    """It would use all that it is ordered not to."""

    def __init__(self, ship):
        pass

    def decide(self, state):
        return shipems.Setpoints(generators={"g1": 3.0, "g2": 0.0}, loads={"helm": 1.0, "drive": 1.0})


@pytest.mark.parametrize("kind", ["ideal", "dynamic"])
@pytest.mark.parametrize("order", ["stop", "out_of_service"])
def test_another_set_is_started_and_loaded_before_the_only_one_leaves(order, kind):
    watch = Watch(TWO, kind=kind)
    assert watch.order("dg1", order) == ""
    watch.sail(3)
    dg1 = watch.device("dg1")
    assert (dg1["order"], dg1["order_by"], dg1["order_s"], dg1["order_done"]) == (
        order,
        "the chief",
        1,
        False,
    )
    assert watch.sail(30).run == {"dg1": False, "dg2": True}
    assert watch.device("dg1")["order_done"] and watch.device("dg2")["order"] is None
    assert watch.least_served("drive") == pytest.approx(1)
    assert [event.text for event in watch.controller.log.events if event.kind == "alarm"] == []


@pytest.mark.parametrize(("order", "is_used"), [("stop", True), ("out_of_service", False)])
def test_a_stopped_set_is_the_last_resort_and_one_out_of_service_is_not(order, is_used):
    watch = Watch(TWO, (5, "trip", "dg1"))
    assert watch.order("dg2", order) == ""
    command = watch.sail(30)
    assert (command.run["dg2"], command.loads["drive"] == 1) == (is_used, is_used)
    assert ("order_blocked:dg2" in watch.alerts()) == is_used


def test_a_set_that_is_ordered_to_run_stays_until_it_is_given_back():
    watch = Watch(TWO, demand_mw=(0.0, 0.4))
    watch.order("dg2", "start")
    assert watch.sail(20).run["dg2"] and watch.device("dg2")["order_done"]
    assert watch.sail(200).run == {"dg1": False, "dg2": True}
    assert watch.order("dg2", "auto") == "" and watch.device("dg2")["order"] is None


def test_the_ship_stays_lit_if_the_replacement_does_not_start():
    watch = Watch(TWO, (0, "fail_start", "dg2"))
    assert watch.order("dg1", "out_of_service") == ""
    assert watch.sail(100).run["dg1"] and watch.least_served("drive") == pytest.approx(1)
    assert "order_blocked:dg1" in watch.alerts()


@pytest.mark.parametrize("start_s", [5.0, None])
def test_lesser_loads_give_way_to_an_order_but_no_more_than_they_must(start_s):
    small = generator("small", 2.0, ramp_mw_s=0.1, initial_mw=0.5)
    watch = Watch(ship_with(engine("big", True, start_s=start_s, initial_mw=2.5), small))
    assert watch.order("big", "out_of_service") == ""
    command = watch.sail(60)
    assert command.generators["big"] == 0 and not command.run.get("big") and watch.device("big")["order_done"]
    assert watch.least_served("helm") == 1
    assert watch.least_served("drive") == pytest.approx(command.loads["drive"], abs=0.01)
    assert 0.3 < command.loads["drive"] <= 0.5


@pytest.mark.parametrize("policy", ["rules", "lookahead", Greedy])
def test_a_set_with_no_starter_is_unloaded_and_then_never_used_under_any_policy(policy):
    watch = Watch(PLAIN, (30, "trip", "g2"), policy=choose(policy))
    assert watch.order("g1", "out_of_service") == ""
    assert watch.sail(25).generators["g1"] == pytest.approx(0, abs=1e-4)
    assert watch.least_served("drive") == pytest.approx(1) and watch.most_imbalance_mw() < 1e-3
    assert watch.sail(10).generators["g1"] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("policy", ["rules", "lookahead"])
def test_a_set_is_started_for_a_battery_that_is_taken_out(policy):
    pack = battery(capacity_mj=1e5, initial_mw=3.0, initial_soc=0.8)
    ship = ship_with(engine("dg1"), storage=[pack], control={"period_s": 1.0, "min_running": 0})
    watch = Watch(ship, policy=policy)
    assert watch.order("b", "out_of_service") == ""
    command = watch.sail(40)
    assert command.run["dg1"] and command.storage["b"] == 0 and watch.device("b")["order_done"]
    assert watch.least_served("drive") == pytest.approx(1) and watch.most_imbalance_mw() < 1e-3


@pytest.mark.parametrize("policy", ["rules", "lookahead", Greedy])
def test_a_drive_is_shed_as_fast_as_the_sets_can_follow_and_comes_back_on_auto(policy):
    watch = Watch(PLAIN, policy=choose(policy))
    assert watch.order("drive", "shed") == ""
    assert watch.sail(15).loads == {"helm": 1, "drive": 0} and watch.most_imbalance_mw() < 1e-3
    drive = watch.device("drive")
    assert (drive["reason"], drive["demand_mw"], drive["order_done"]) == ("order", 2, True)
    watch.order("drive", "auto")
    assert watch.sail(15).loads["drive"] == pytest.approx(1)


def test_a_tie_is_opened_once_each_side_has_a_set_and_never_on_a_side_that_can_have_none():
    sets = [engine("dg1", True, bus="A"), engine("dg2", bus="B")]
    loads = [load("helm", 1.0, bus="A"), load("drive", 2.0, bus="B")]
    watch = Watch(ship_of(sets, loads, lines=[line("tie", "A", "B", close_s=2.0)], control={"period_s": 1.0}))
    watch.order("dg2", "out_of_service")
    assert "it would black out B" in watch.order("tie", "open")
    watch.order("dg2", "auto")
    assert watch.order("tie", "open") == ""
    assert "it would black out B" in watch.order("dg2", "stop")
    command = watch.sail(40)
    assert (command.closed, command.run) == ({"tie": False}, {"dg1": True, "dg2": True})
    assert watch.least_served("drive") == pytest.approx(1) and watch.device("tie")["order_done"]
    assert watch.alerts() == []
    assert watch.order("tie", "close") == "" and watch.sail(10).closed["tie"]


def test_a_set_that_is_out_of_service_raises_no_alarm_for_being_so():
    watch = Watch(TWO, (0, "trip", "dg2"))
    assert "offline:dg2" in watch.alerts()
    watch.order("dg2", "out_of_service")
    watch.sail(2)
    assert [name for name in watch.alerts() if name.endswith("dg2")] == []


def test_what_would_black_out_the_ship_is_refused_and_changes_nothing():
    watch = Watch(TWO)
    assert watch.order("dg2", "out_of_service") == ""
    assert "it would black out the ship" in watch.order("dg1", "stop")
    assert watch.sail(30).run == {"dg1": True, "dg2": False} and watch.device("dg1")["order"] is None
    assert [(event.kind, event.device) for event in watch.controller.log.events][:2] == [
        ("order", "dg2"),
        ("refused", "dg1"),
    ]


def test_neither_a_small_battery_nor_a_thin_line_is_counted_on_for_vital_loads():
    watch = Watch(ship_with(engine("dg1", True), storage=[battery(capacity_mj=100.0)]))
    assert "vital loads would be" in watch.order("dg1", "out_of_service")
    sets, helm = [generator("a", bus="A"), generator("b", bus="B")], load("helm", 3.0, bus="B", vital=True)
    watch = Watch(ship_of(sets, [helm], lines=[line("tie", "A", "B", 1.0)]), demand_mw=[3.0])
    assert "vital loads would be 2 MW short" in watch.order("b", "out_of_service")
    assert watch.order("a", "out_of_service") == ""


@pytest.mark.parametrize(
    ("device", "order", "words"),
    [
        ("dg11", "start", 'no device "dg11"; did you mean "dg1"?'),
        ("dg1", "out-of-service", 'did you mean "out_of_service"?'),
        ("drive", "stop", "stop is for a generator with start_s, and drive takes shed, auto"),
        ("helm", "shed", "helm is a vital load"),
        ("dg2", "start", "dg2 reports that it is not available"),
        (["dg1"], "start", "needs `device` and `order`"),
    ],
)
def test_an_order_that_cannot_be_taken_is_refused_with_the_reason(device, order, words):
    assert words in Watch(TWO, (0, "trip", "dg2")).order(device, order)


def test_no_more_sets_may_be_ordered_to_run_than_can_have_their_least_load():
    watch = Watch(ship_with(engine("dg1", True, min_mw=2.0), engine("dg2", min_mw=2.0)))
    assert watch.order("dg1", "start") == "" and "4 MW at least" in watch.order("dg2", "start")


def test_a_load_that_is_ordered_off_stays_so_with_an_alarm_in_a_mode_that_makes_it_vital():
    loads = [load("helm", 1.0), load("drive", 2.0, vital=["dp"])]
    watch = Watch(ship_of(loads=loads, control={"modes": ["sea", "dp"]}))
    assert watch.order("drive", "shed") == ""
    watch.sail(6)
    watch.controller.observe(Source("bridge").message("mode", 0.0, {"mode": "dp"}))
    assert watch.sail(2).loads["drive"] == 0 and watch.alerts() == ["vital_held:drive"]


def test_a_set_that_is_out_of_service_but_is_found_carrying_the_ship_is_not_unloaded():
    earlier = Watch(PLAIN)
    earlier.order("g1", "out_of_service")
    earlier.sail(25)
    assert earlier.device("g1")["order_done"]
    watch = Watch(PLAIN, (0, "trip", "g2"))
    watch.sail(10)
    watch.controller.orders.adopt(earlier.controller.orders.standing, 0.0)
    assert watch.sail(15).loads == pytest.approx({"helm": 1, "drive": 1})
    assert "order_blocked:g1" in watch.alerts()


def test_no_order_is_taken_while_telemetry_has_stopped():
    watch = Watch(TWO)
    for _ in range(10):
        watch.controller.decide()
    assert "no telemetry" in watch.order("dg2", "start")


def test_a_request_that_comes_again_does_not_undo_a_later_order():
    watch = Watch(TWO)
    for order, request in (("start", "1"), ("auto", "2"), ("start", "1")):
        watch.order("dg2", order, request=request)
    assert watch.device("dg2")["order"] is None and len(watch.controller.status()["answers"]) == 2


def test_a_program_may_give_orders_before_its_first_step_and_acknowledge_alerts():
    controller = shipems.Controller(PLAIN, "rules")
    controller.order("g1", "out_of_service")
    with pytest.raises(shipems.InputError, match="black out"):
        controller.order("g2", "out_of_service")
    sets = {"g1": {"mw": 0.0, "online": True}, "g2": {"mw": 0.0, "online": False}}
    controller.step(0, generators=sets, loads={"helm": {"mw": 0.0}, "drive": {"mw": 0.0}})
    controller.acknowledge("offline:g2")
    assert controller.status()["alerts"][0]["acknowledged"]
    with pytest.raises(shipems.InputError, match="no alert"):
        controller.acknowledge("offline:g1")


def test_a_ship_with_only_batteries_takes_orders():
    packs = [battery(name, 5.0, 1e5) for name in ("fore", "aft")]
    loads = [load("helm", 1.0, vital=True), load("drive", 2.0, heavy=True)]
    watch = Watch(shipems.Ship.model_validate({"name": "ferry", "storage": packs, "load": loads}))
    assert watch.order("fore", "out_of_service") == ""
    assert "black out" in watch.order("aft", "out_of_service")
    assert watch.sail(30).storage == {"fore": 0, "aft": pytest.approx(3.0)}


def test_a_set_that_was_stopped_at_the_berth_is_on_the_bus_before_the_cable_is_pulled():
    shore = generator("shore", 5.0, kind="shore", connected=["berth"], initial_mw=3.0)
    ship = ship_with(
        engine("dg1"), shore, control={"period_s": 2.0, "modes": ["berth", "sea"], "min_running": 0}
    )
    mission = shipems.Mission(
        np.array([0.0, 10.0, 160.0]), np.tile([1.0, 2.0], (3, 1)), ("berth", "sea", "sea")
    )
    run = shipems.simulate(ship, mission, [shipems.Event(2.0, "stop", "dg1")], policy="rules")
    assert "orders_refused" not in run.notes and run.generator_online[-1].tolist() == [True, False]
    assert run.summary()["blackouts"] == [] and run.served[:, 0].min() == pytest.approx(1)
    assert np.count_nonzero(np.diff(run.generator_online[:, 0])) == 1


def test_a_board_is_not_blacked_out_by_order_just_because_its_vital_load_has_a_second_feed():
    loads = [load("helm", 1.0, vital=True, bus="a", alternate_bus="b"), load("drive", 2.0, bus="a")]
    watch = Watch(ship_of([engine("dg1", True, bus="b")], loads, lines=[line("tie", "a", "b", close_s=1.0)]))
    assert "black out" in watch.order("tie", "open")
