import pytest

import shipems
from shipems.examples import example_ship
from shipems.studies.contingencies import study_losses
from shipems.studies.event_checks import idle_events
from shipems.studies.operating_points import operating_points
from shipems.studies.ship_checks import doubtful_generators
from shipems_protocol.ship.mission import Event
from tests.plant_sim.rig import generator, load, ship_of, steady


def test_only_events_that_change_nothing_are_pointed_out():
    ship = ship_of([generator(), generator("quay", kind="shore", initial_online=False)])
    events = [
        Event(0, "restore", "quay"),
        Event(1, "derate", "g", 0.5),
        Event(2, "derate", "g", 0.5),
        Event(3, "derate", "g", 1.0),
        Event(4, "restore", "g"),
        Event(5, "stick", "l"),
        Event(6, "restore", "l"),
    ]
    assert [message.partition(" does")[0] for message in idle_events(events, ship, None)] == [
        'the derate of "g" at 2 s',
        'the restore of "g" at 4 s',
    ]


def test_keys_that_cannot_do_what_was_meant_are_pointed_out():
    assert doubtful_generators(example_ship("workboat")) == []
    ship = ship_of([generator("a", start_kg=1.0, fuel=[[0.5, 220], [1.0, 200]]), generator("b")])
    first, second = doubtful_generators(ship)
    assert '"a" has start_kg but no start_s' in first
    assert '"b" has no fuel curve' in second


def test_contingencies_count_on_the_sets_that_stand_by():
    ship = ship_of([generator("a", start_s=30.0), generator("b", start_s=30.0, initial_online=False)])
    intact, without_a, _ = study_losses(ship, operating_points(ship, None)[0])
    assert (intact.at_once.extra_mw, without_a.at_once.extra_mw) == pytest.approx((0.0, 0.5), abs=1e-6)


@pytest.mark.parametrize(
    ("ship", "demand_mw", "events", "expected"),
    [
        (ship_of([generator(start_s=5.0)]), 1.0, [], '"g" starts and stops'),
        (ship_of(loads=[load(heavy=True)]), 1.0, [], "heavy consumer"),
        (ship_of(loads=[load(feeds_back=True)]), -1.0, [], "feeds power back"),
        (ship_of(), 1.0, [Event(1, "derate", "g", 0.5)], "hold a derate"),
    ],
)
def test_fho_refuses_what_it_cannot_plan(ship, demand_mw, events, expected):
    with pytest.raises(shipems.InputError, match=expected):
        shipems.simulate(ship, steady([demand_mw], 5.0), events, policy="fho")


def test_fho_plans_for_shore_power_that_is_plugged_in_later():
    ship = ship_of([generator(max_mw=2.0), generator("quay", kind="shore", initial_online=False)])
    run = shipems.simulate(ship, steady([3.8], 2.0), [Event(1, "restore", "quay")], policy="fho")
    assert run.served[:, 0] == pytest.approx([0.5, 0.5, 1, 1, 1])
    assert run.imbalance_mw == pytest.approx(0, abs=1e-6)
