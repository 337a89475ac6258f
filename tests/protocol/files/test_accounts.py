"""Fuel, shore energy and money, on runs that are set by hand."""

import numpy as np
import pytest

from shipems.studies.ship_checks import mixed_fuels
from shipems_protocol.files.ship_file import parse_ship
from shipems_protocol.ship.run import Run
from tests.protocol.files.samples import refusal

TEXT = """format = 1
name = "Invented"
control.period_s = 3600
[[generator]]
id = "diesel"
max_kw = 400
fuel = [[0.25, 200], [1.0, 200]]
[[generator]]
id = "cell"
max_kw = 200
fuel = [[0.25, 60], [1.0, 60]]
fuel_type = "hydrogen"
co2_kg_per_kg = 0
[[generator]]
id = "quay"
kind = "shore"
max_kw = 400
[[storage]]
id = "pack"
kind = "battery"
max_kw = 400
capacity_kwh = 1000
efficiency = 0.8
[[load]]
id = "hotel"
rated_kw = 400
weight = 1
"""
PRICES = "[prices]\nfuel = { diesel = 0.8, hydrogen = 6 }\nshore = 0.1\nco2 = 100\n"


def summary(*hours_kw, prices=""):
    """Each hour has the power of the diesel, the cell, shore and the battery."""
    mw = np.array(hours_kw) / 1000
    storage_mw, steps = mw[:, 3:], len(mw)
    soc = 0.5 - np.cumsum(storage_mw * np.where(storage_mw > 0, 1 / 0.8, 0.8), axis=0)
    ship, zeros = parse_ship(TEXT + prices, "ship"), np.zeros(steps)
    loads = mw.sum(axis=1, keepdims=True), np.ones((steps, 1))
    sources = mw[:, :3], storage_mw, soc
    return Run(
        ship, 3600.0 * np.arange(steps), ("",) * steps, *sources, *loads, np.zeros((steps, 0)), zeros, zeros
    ).summary()


def test_spent_energy_is_bought_back_through_both_losses():
    figures = summary((0, 0, 0, 100))
    assert (figures["fuel_kg"], figures["fuel_at_equal_soc_kg"]) == pytest.approx((0, 31.25))
    assert figures["co2_at_equal_soc_kg"] == pytest.approx(31.25 * 3.206)


def test_gained_energy_is_worth_what_it_would_give():
    assert summary((200, 0, 0, -100))["fuel_at_equal_soc_kg"] == pytest.approx(40 - 64 * 0.2)


def test_energy_from_shore_is_settled_with_shore_and_never_credited_as_diesel():
    figures = summary((100, 0, 0, 0), (0, 0, 300, -200))
    assert (figures["fuel_kg"], figures["fuel_at_equal_soc_kg"]) == pytest.approx((20, 20))
    assert (figures["shore_kwh"], figures["shore_at_equal_soc_kwh"]) == pytest.approx((300, 300 - 128))


def test_fuels_are_kept_apart_and_meet_only_in_money():
    assert summary((100, 200, 50, 0))["cost"] is None
    figures = summary((100, 200, 50, 0), prices=PRICES)
    assert figures["fuel_by_type_kg"] == pytest.approx({"diesel": 20, "hydrogen": 12})
    assert figures["fuel_kg"] == pytest.approx(20)
    assert figures["cost"] == pytest.approx(16 + 72 + 5 + 20 * 3.206 / 10)
    assert 'no price for "hydrogen"' in refusal(
        parse_ship, TEXT + "[prices]\nfuel = { diesel = 1 }\n", "ship"
    )


def test_fuels_that_would_be_added_up_are_warned_of():
    assert mixed_fuels(parse_ship(TEXT, "ship")) == []
    (warning,) = mixed_fuels(parse_ship(TEXT.replace('fuel_type = "hydrogen"', ""), "ship"))
    assert '"cell" and "diesel"' in warning and "fuel_type" in warning
