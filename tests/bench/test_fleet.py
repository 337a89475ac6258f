"""A few ships of the seeded fleet. `make fleet` sails hundreds."""

import pytest

from bench.fleet.race import Outcome, Race, outcome_of, race, under_the_table
from bench.fleet.voyages import voyage

SOUND = Outcome(dark_s=0.0, vital_shed_percent=0.0, shed_percent=1.0, openings=2, starts=1, fuel_kg=100.0)


@pytest.mark.parametrize("seed", [1, 4, 7], ids=["a trip after leaving the berth", "waves", "a slow start"])
def test_the_controller_is_no_worse_than_a_start_table(seed):
    result = race(seed)
    assert result.defeats == [] and not result.ours.dark_s


def test_the_table_is_worth_beating():
    outcome = outcome_of(under_the_table(*voyage(1), seed=1))
    assert not outcome.dark_s and outcome.vital_shed_percent < 0.01 and outcome.starts >= 2


@pytest.mark.parametrize("figure", Outcome._fields)
def test_each_figure_can_be_a_defeat(figure):
    worse = SOUND._replace(**{figure: getattr(SOUND, figure) + 6})
    (defeat,) = Race(0, "", worse, SOUND).defeats
    assert defeat.startswith(figure) and Race(0, "", SOUND, worse).defeats == []
