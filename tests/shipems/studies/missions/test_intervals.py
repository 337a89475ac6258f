import numpy as np
import pytest
from scipy import stats

from shipems.studies.missions.intervals import Difference, mean_interval, t_quantile

TRIALS = 1000
# Made-up differences between two policies, and their true mean.
SHAPES = {
    "normal": (lambda random, size: random.normal(0.3, 1, size), 0.3),
    "heavy tails": (lambda random, size: random.standard_t(3, size) - 1, -1.0),
    "skewed": (lambda random, size: -random.lognormal(size=size), -np.exp(0.5)),
    "one mission in five": (
        lambda random, size: random.exponential(size=size) * (random.random(size) < 0.2),
        0.2,
    ),
}


@pytest.mark.parametrize("missions", [20, 50])
@pytest.mark.parametrize("shape", SHAPES)
def test_intervals_cover_a_known_difference_as_often_as_they_say(shape, missions):
    (draw, truth), random = SHAPES[shape], np.random.default_rng(missions)
    # The missions differ far more than the policies, so an interval that was not paired would always cover.
    hardness = random.normal(0, 100, (TRIALS, missions))
    intervals = [
        Difference.of(ours, theirs).interval
        for ours, theirs in zip(hardness + draw(random, hardness.shape), hardness, strict=True)
    ]
    # Where most differences are 0, it errs on the wide side.
    most = 0.995 if shape == "one mission in five" else 0.975
    assert 0.925 <= np.mean([each.low <= truth <= each.high for each in intervals]) <= most


@pytest.mark.parametrize(("size", "least", "most"), [(0.0, 0.03, 0.07), (0.7, 0.9, 1.0)])
def test_a_difference_is_called_real_rarely_by_chance_and_mostly_if_it_is(size, least, most):
    gaps = np.random.default_rng(1).normal(size, 1, (TRIALS, 30))
    assert least <= np.mean([Difference.of(row, np.zeros(30)).is_real for row in gaps]) <= most


def test_on_even_values_it_is_students_interval():
    for freedom in (1, 2, 5, 49, 100_000):
        assert t_quantile(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-6)
    interval = mean_interval(values := np.array([1.0, 2.0, 4.0, 6.0, 7.0]))
    assert (interval.low, interval.high) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_few_missions_and_rounding_prove_nothing():
    assert mean_interval(np.ones(1)).high == np.inf
    assert [Difference.of(np.ones(count), np.zeros(count)).is_real for count in (5, 6)] == [False, True]
    assert not Difference.of(np.full(50, 1e-9), np.zeros(50), negligible=1e-6).is_real
