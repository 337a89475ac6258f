"""A few runs of the campaign that `make disobedience` plays in full."""

from tests.controller.estimation import campaign


def test_misbehaving_devices_are_named_soon_and_the_lights_stay_on():
    trials = [campaign.trial(seed) for seed in range(50, 56)]
    told = "\n".join(map(str, trials))
    delay_s = campaign.delays_s(trials)
    assert len(delay_s) >= 4
    assert (delay_s > campaign.SOON_S).sum() <= 1, told
    assert not any(trial.avoidable or trial.wrongly_named for trial in trials), told


def test_noisy_late_and_lossy_meters_blame_no_device():
    played = campaign.healthy(7, 90.0)
    assert played.run.ship.dynamics.meter_loss > 0
    assert (played.named_s, played.blackout_s) == ({}, None)


def test_storage_that_answers_a_moving_load_first_is_not_blamed():
    for seed, length_s in ((2008, 10.0), (2029, 55.0)):
        played = campaign.healthy(seed, length_s)
        assert played.run.ship.dynamics.meter_delay_s > 0 and played.named_s == {}


def test_a_deep_derate_beside_a_bad_meter_blacks_nothing_out():
    for seed in (3061, 3115):
        trial = campaign.trial(seed)
        assert {finding.event.event[:5] for finding in trial.findings} == {"derat", "meter"}
        assert trial.blackout_s is None
