import math
import struct
import time
from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest
from structlog.testing import capture_logs

from shipems_plant_sim.links.stand_in import open_stand_in
from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.messages import FORECAST, LOADS, MODE, STATUS, STORAGE, Command
from shipems_protocol.ship.mission import Mission
from tests.shipems.bridge.rig import (
    SHIP,
    UdpRig,
    address,
    command,
    free_udp_port,
    gtnet,
    has_data,
    state,
    udp_socket,
    write_map,
)
from tests.support import wait_for

MISSION = Mission(
    np.array([0.0, 10.0, 900.0]), np.array([[1.0, 0.1], [1.5, 0.2], [0, 0]]), ("transit", "towing", "towing")
)


def logged(logs, words):
    return [entry for entry in logs if words in entry["event"]]


def test_frame_becomes_telemetry(stack):
    rig = UdpRig(stack)
    rig.deliver(gtnet(state(0.5)), 0.5)
    rig.deliver(gtnet(state(0.7, online=0)), 0.7)
    assert rig.controller.messages()[-1].body == {"devices": {"diesel": {"mw": 1.25, "online": False}}}
    assert rig.controller.messages(STORAGE)[-1].body["devices"] == {
        "pack": {"mw": -0.25, "soc": 0.5, "online": True}
    }
    assert rig.controller.messages(LOADS)[-1].body["devices"]["winch"] == {"mw": 0.75, "demand_mw": 0.75}


def test_nothing_is_sent_before_the_first_whole_command(stack):
    rig = UdpRig(stack)
    with capture_logs() as logs:
        empty, partial = (Command(0, given, {}, {}, 60, "optimal") for given in ({}, {"diesel": 1.0}))
        wait_for(
            lambda: rig.controller.send(empty) or rig.controller.send(partial) or logged(logs, "no setpoint")
        )
    rig.deliver(gtnet(state(1)), 1)
    assert not has_data(rig.socket)
    rig.order(command(1))
    assert rig.setpoints() == (1, 1.5, -0.25, 0.5, 1)


def test_lapse_clears_valid_and_holds_the_values_until_the_next_command(stack):
    rig = UdpRig(stack)
    rig.order(command(0, valid_s=0.2))
    wait_for(lambda: rig.setpoints()[0] == 0)
    assert rig.setpoints()[1:] == (1.5, -0.25, 0.5, 1)
    rig.controller.send(command(0, diesel_mw=1.75))
    wait_for(lambda: rig.setpoints()[:2] == (1, 1.75))


def test_bridge_that_is_stopped_clears_valid():
    with ExitStack() as stack:
        rig = UdpRig(stack)
        rig.order(command(0))
        kept = rig.socket.dup()
    with kept:
        while has_data(kept):
            last = kept.recv(64)
    assert last == gtnet([0, 1.5, -0.25, 0.5, 1])


def test_simulator_restart_is_followed_and_voids_the_old_setpoints(stack):
    rig = UdpRig(stack)
    rig.deliver(gtnet(state(500)), 500)
    rig.order(command(500, valid_s=3600))
    times_s = iter(range(499, 0, -1))
    wait_for(lambda: rig.send(gtnet(state(next(times_s)))) or rig.setpoints()[0] == 0)
    rig.deliver(gtnet(state(0)), 0)


def test_frozen_clock_ends_telemetry_until_it_runs_again(stack):
    rig = UdpRig(stack)
    with capture_logs() as logs:
        wait_for(lambda: rig.send(gtnet(state(3))) or logged(logs, "clock has stopped"))
    for _ in range(25):
        rig.send(gtnet(state(3, online=0)))
        time.sleep(0.01)
    rig.deliver(gtnet(state(4)), 4)
    assert all(message.body["devices"]["diesel"]["online"] for message in rig.controller.messages())


@pytest.mark.parametrize("frozen", [False, True], ids=["no frames", "a frozen clock"])
def test_fallback_on_stale_telemetry_does_not_keep_valid_up(stack, frozen):
    rig, times_s = UdpRig(stack), iter(np.arange(4, 4000, 0.01))

    def valid_given(frame_time_s):
        if frame_time_s is not None:
            rig.send(gtnet(state(frame_time_s)))
        rig.controller.send(replace(command(frame_time_s or 3, valid_s=0.5), basis="fallback"))
        return rig.setpoints()[0] if has_data(rig.socket) else None

    wait_for(lambda: valid_given(3) == 1)
    with capture_logs() as logs:
        wait_for(lambda: valid_given(3 if frozen else None) == 0 and logged(logs, "frames"))
    wait_for(lambda: valid_given(next(times_s)) == 1)


@pytest.mark.parametrize(
    "wrong",
    [struct.pack("<10f", *state(0)), struct.pack(">2fi7f", *state(0, online=1)), gtnet(state(math.nan))],
    ids=["swapped bytes", "an integer for a float", "no time"],
)
def test_misread_frame_never_reaches_the_bus(stack, wrong):
    rig = UdpRig(stack)
    with capture_logs() as logs:
        wait_for(lambda: rig.send(wrong) or logged(logs, "rejected a frame"))
    assert "byte order" in logged(logs, "rejected a frame")[0]["reason"]
    rig.deliver(gtnet(state(5)), 5)
    assert set(rig.controller.times()) == {5}


def test_device_with_an_impossible_value_is_left_out_alone(stack):
    rig, values = UdpRig(stack), state(1)
    values[4], values[7], values[8] = 55, math.nan, 250
    rig.deliver(gtnet(state(0)), 0)
    rig.deliver(gtnet(values), 1)
    assert all(message.time_s == 0 for message in rig.controller.messages(STORAGE))
    assert rig.controller.messages(LOADS)[-1].body["devices"] == {"winch": {"mw": 0.75}}


def test_map_carries_the_mode_the_drops_and_the_time_answered(stack, tmp_path):
    text = """
    read = [{ point = "time_s" }, { point = "mode", type = "int32" }, { point = "diesel.mw" }]
    write = [{ point = "time_s" }, { point = "mode" }, { point = "galley.on_trip.diesel" }, { point = "winch.on_trip.diesel" }]
    """  # noqa: E501
    rig = UdpRig(stack, write_map(tmp_path, text))
    rig.deliver(struct.pack(">fif", 0, 0, 1), 0)
    rig.deliver(struct.pack(">fif", 2, 1, 1), 2)
    rig.deliver(struct.pack(">fif", 3, 1, 1), 3)
    said = [message.body for message in rig.controller.messages(MODE) if message.body["mode"] == "towing"]
    assert said[:2] == [{"mode": "towing"}, {"mode": "towing", "repeat": True}]
    rig.order(command(3, on_trip={"diesel": {"galley": 0.0}}))
    assert rig.setpoints(">4f") == (3, 0, 0, 0.5)
    rig.controller.publish(STATUS, 3, {"mode": "towing"})
    wait_for(lambda: rig.setpoints(">4f")[1] == 1)


def test_mission_is_forecast_on_the_simulators_clock_and_again_for_a_new_controller(stack):
    rig = UdpRig(stack, mission=MISSION)
    rig.deliver(gtnet(state(500)), 500)
    rig.deliver(gtnet(state(9.6)), 9.6)
    forecast = rig.controller.messages(FORECAST)[-1]
    assert (forecast.time_s, forecast.body["loads"]["winch"][:3]) == (9.5, [1.0, 1.0, 1.5])
    assert rig.controller.messages(MODE)[-1].body["mode"] == "transit"
    before, times_s = len(rig.controller.messages(FORECAST)), iter(np.arange(10, 60, 0.005))

    def asked_again():
        rig.controller.publish(STATUS, 0, {"has_forecast": False})
        rig.send(gtnet(state(next(times_s))))
        return len(rig.controller.messages(FORECAST)) > before

    wait_for(asked_again)


def test_villas_header_is_the_clock_when_no_point_is(stack, tmp_path):
    rig = UdpRig(stack, write_map(tmp_path, 'read = [{ point = "diesel.mw" }]'), "villas")
    rig.deliver(struct.pack(">BBHIIIf", 0x20, 0, 1, 7, 1_700_000_000, 500_000_000, 1), 1_700_000_000.5)
    rig.order(command(0))
    first, second = (rig.setpoints(">BBHIII5f") for _ in range(2))
    assert (first[:4], second[3]) == ((0x20, 0, 5, 0), 1)


def test_float32_clock_that_has_grown_coarse_is_reported(stack):
    rig = UdpRig(stack)
    with capture_logs() as logs:
        rig.deliver(gtnet(state(3600)), 3600)
        assert not logged(logs, "too coarse")
        rig.deliver(gtnet(state(100_000)), 100_000)
        assert logged(logs, "too coarse")


def test_stand_in_sends_no_frame_until_every_meter_has_reported(stack):
    bridge, plant = stack.enter_context(udp_socket()), make_plant("ideal", SHIP, MISSION)
    ends = {"listen": f"127.0.0.1:{free_udp_port()}", "peer": address(bridge)}
    stand_in = stack.enter_context(
        closing(open_stand_in("gtnet", SHIP, transport="udp", map_path=None, **ends))
    )
    *others, generators = plant.measurements()
    stand_in.publish(others)
    assert not has_data(bridge)
    stand_in.publish([generators])
    assert struct.unpack(">10f", bridge.recv(64))[:3] == pytest.approx((0, 1.1, 1))


def test_command_that_answers_another_plant_lowers_valid_and_is_not_passed_on(stack):
    rig = UdpRig(stack)
    rig.deliver(gtnet(state(1.0)), 1.0)
    rig.order(command(1.0))
    rig.controller.publish("command", 1.0, command(1.0, diesel_mw=0.5).body() | {"answers": ["plant"]})
    frame = wait_for(lambda: (sent := rig.setpoints())[0] == 0 and sent)
    assert frame[1] == 1.5
