from shipems.bridge.far_side import Frame
from shipems.bridge.pacing import REFRESH_S, Pacer
from shipems_protocol.ship.control import Control


def passes(pacer, time_s, now_s, switches=(), piled_up=False):
    pacer.offer(Frame(time_s, (), piled_up), switches, now_s)
    return pacer.take(now_s) is not None


def decisions(times_s):
    """What goes on the bus, and when a controller with 1% of tolerance decides, for frames in real time."""
    pacer, sent, decided = Pacer(Control()), [], []
    for time_s in times_s:
        if passes(pacer, time_s, time_s):
            sent.append(time_s)
            if not decided or time_s >= decided[-1] + 0.495:
                decided.append(time_s)
                pacer.answered(time_s, time_s)
    return sent, decided


def test_a_kilohertz_is_thinned_yet_each_period_ends_on_its_very_frame():
    sent, decided = decisions([number / 1000 for number in range(123, 10_123)])
    assert decided == [number / 1000 for number in range(123, 10_123, 500)]
    assert len(sent) <= 120


def test_frame_that_is_a_little_early_is_not_kept_waiting():
    times_s = [0, 0.497, 1.001, 1.498]
    assert decisions(times_s) == (times_s, times_s)


def test_change_of_online_passes_at_once():
    pacer = Pacer(Control())
    assert [passes(pacer, n / 1000, n / 1000, switches=n < 2) for n in range(4)] == [True, False, True, False]


def test_every_step_of_a_lockstep_simulator_passes_however_fast():
    pacer = Pacer(Control())
    assert all(passes(pacer, step / 2, step / 1e6) for step in range(100))


def test_last_frame_before_a_pause_is_not_lost():
    pacer = Pacer(Control())
    assert [passes(pacer, time_s, time_s) for time_s in (0, 0.01)] == [True, False]
    assert pacer.take(0.01 + REFRESH_S).time_s == 0.01


def test_frame_from_a_full_buffer_gives_way_to_a_fresh_one():
    pacer = Pacer(Control())
    assert passes(pacer, 0, 0)
    assert not passes(pacer, 0.6, 5, piled_up=True)
    assert passes(pacer, 5.001, 5.001)


def test_endless_flood_still_gets_frames_through():
    pacer = Pacer(Control())
    assert sum(passes(pacer, number / 100, number / 100, piled_up=True) for number in range(100)) >= 5


def test_frozen_clock_is_noticed_and_a_thaw_too():
    pacer = Pacer(Control())
    sent_s = [now_s for now_s in range(10) if passes(pacer, 7.0, now_s)]
    assert sent_s == [0, 1, 2]
    assert pacer.stopped
    assert passes(pacer, 7.001, 10)
    assert not pacer.stopped


def test_lockstep_simulator_is_heard_by_a_controller_that_starts_late():
    pacer = Pacer(Control())
    for now_s in range(10):
        passes(pacer, 0.0, now_s)
    pacer.resend(9.5)
    assert pacer.take(9.5).time_s == 0.0
    pacer.resend(60)
    assert pacer.take(60) is None


def test_overtaken_datagram_is_dropped_but_a_restart_is_followed():
    pacer = Pacer(Control())
    assert [passes(pacer, time_s, now_s) for now_s, time_s in enumerate([50, 49.9, 50.5, 0])] == [
        True,
        False,
        True,
        True,
    ]
    assert pacer.restarts == 1


def test_restart_after_a_very_short_run_is_followed_too():
    pacer = Pacer(Control())
    assert [passes(pacer, time_s, now_s) for now_s, time_s in enumerate([0.9, 0, 0.001, 0.002])][-1]
    assert pacer.restarts == 1
