"""The plant's loop over real sockets, against a scripted controller."""

import math
import threading
from contextlib import closing, contextmanager

import pytest
import zmq

from shipems_plant_sim.links.driver import Driver, NoControllerError, Patience
from shipems_plant_sim.links.event_socket import EventSocket
from shipems_plant_sim.links.link import BusLink
from shipems_protocol.bus.ends import BusOptions, ControllerBus
from shipems_protocol.bus.messages import Command, Source, decode, encode
from shipems_protocol.errors import InputError
from shipems_protocol.ship.mission import Event
from tests.plant_sim.rig import plant_of, ship_of
from tests.support import free_endpoint, wait_for


class Script:
    """Answers each step with a setpoint equal to a hundredth of its time."""

    def __init__(self, options, until_s=math.inf, sends_status=True):
        self.options, self.until_s, self.sends_status = options, until_s, sends_status
        self.heard = []
        self.done = threading.Event()

    def serve(self):
        source = Source("script")
        with ControllerBus(self.options) as bus:
            while not self.done.is_set():
                if (frames := bus.receive(0.02)) is None:
                    continue
                message = decode(frames)
                if message.time_s >= self.until_s:
                    return
                self.heard.append((message.topic, message.time_s))
                if message.topic == "telemetry.generator":
                    for stray in ({}, {"g": "much"}):
                        bus.send(source.message("command", message.time_s, self.body(stray)))
                    bus.send(source.message("command", message.time_s + 500, self.body({"g": 9.0})))
                    bus.send(
                        source.message("command", message.time_s, self.body({"g": message.time_s / 100}))
                    )
                if self.sends_status and message.topic != "telemetry.load":
                    bus.send(source.message("status", 0.0, {"has_forecast": bool(self.times("forecast"))}))

    def body(self, generators):
        return Command(0.0, generators, {}, {}, 1.0, "optimal").body()

    def times(self, wanted):
        return [time_s for topic, time_s in self.heard if topic == wanted]


@contextmanager
def serving(*scripts):
    """Each script takes over when the one before it ends."""
    thread = threading.Thread(target=lambda: [script.serve() for script in scripts])
    thread.start()
    try:
        yield
    finally:
        for script in scripts:
            script.done.set()
        thread.join()


@pytest.fixture
def options():
    return BusOptions(free_endpoint(), free_endpoint())


def run_plant(options, speed=math.inf, length_s=70.0, **more):
    plant = plant_of(ship_of(), [1.0], length_s=length_s)
    with closing(BusLink(options)) as link:
        Driver(plant, link, speed, **{"patience": Patience(60, 60, 60)} | more).run()
    return plant.run()


def test_lockstep_gives_each_step_its_own_command_after_the_forecast(options):
    with serving(script := Script(options)):
        run = run_plant(options)
    assert (run.generator_mw[:, 0] == run.time_s / 100).all() and run.notes["complete"]
    assert script.heard[0][0] == "forecast" and set(script.times("forecast")) == {0, 60}
    assert (run.step_ms > 0).all()


def test_lockstep_survives_a_restart_and_gives_the_new_controller_the_forecast(options):
    with serving(Script(options, until_s=10.0), second := Script(options)):
        run = run_plant(options, length_s=30.0)
    assert (run.generator_mw[:, 0] == run.time_s / 100).all() and run.steps == 61
    assert 10 <= second.times("forecast")[0] <= 11


def test_a_controller_that_sends_no_status_is_still_served(options):
    with serving(script := Script(options, sends_status=False)):
        run = run_plant(options, length_s=2.0, patience=Patience(status_s=0.2))
    assert run.notes["commands"]["optimal"] == 5 and script.times("forecast")


def test_lockstep_gives_up_when_nothing_answers(options):
    with pytest.raises(NoControllerError, match="start `shipems controller`"):
        run_plant(options, patience=Patience(lockstep_s=0.3))


def test_at_a_finite_speed_the_mission_goes_on_without_the_controller(options):
    with serving(Script(options, until_s=0.5)):
        run = run_plant(options, speed=100.0, length_s=10.0)
    assert run.notes["commands"] == {"optimal": 1, "fallback": 0, "held": 1, "lapsed": 19}
    assert run.generator_mw[-1, 0] == 1.0


def test_running_fast_does_not_shorten_the_controllers_deadline(options):
    plant = plant_of(ship_of(control={"period_s": 60.0}), [1.0], length_s=600.0)
    with serving(Script(options)), closing(BusLink(options)) as link:
        Driver(plant, link, 1e9, patience=Patience(60, 60, 60)).run()
    assert plant.run().notes["commands"]["optimal"] == 11


def test_at_a_finite_speed_the_mission_starts_even_if_nothing_answers(options):
    run = run_plant(options, speed=100.0, length_s=2.0, patience=Patience(paced_s=0.2))
    assert run.notes["commands"]["lapsed"] == 5


def test_a_stop_while_waiting_adds_no_step_to_the_run(options):
    with serving(script := Script(options)):
        run = run_plant(options, stopped=lambda: 5.0 in script.times("telemetry.load"))
    assert not run.notes["complete"] and run.notes["commands"]["optimal"] == run.steps >= 10


def test_the_event_socket_passes_good_events_and_drops_the_rest():
    endpoint, source, got = free_endpoint(), Source("test"), []
    with (
        closing(EventSocket(endpoint, ship_of())) as events,
        zmq.Context() as context,
        context.socket(zmq.PUSH) as sender,
    ):
        sender.connect(endpoint)
        sender.send(b"junk")
        for action, target in (("trip", "l"), ("trip", ["g"]), ("stop", "g"), ("trip", "g")):
            sender.send_multipart(encode(source.message("event", 0.0, {"event": action, "target": target})))
        wait_for(lambda: got.extend(events.events()) or got)
    assert [(event.event, event.target) for event in got] == [("trip", "g")]


def test_the_plant_says_which_faults_are_in_force_and_since_when():
    events = [Event(0, "derate", "g", 0.5), Event(0, "silence", "l"), Event(0, "restore", "l")]
    plant, endpoint, source = plant_of(ship_of(), [1.0], events), free_endpoint(), Source("test")
    with (
        closing(EventSocket(endpoint, plant.ship, plant.faults_in_force)) as socket,
        zmq.Context() as context,
        context.socket(zmq.PUSH) as sender,
        context.socket(zmq.PULL) as answers,
    ):
        sender.connect(endpoint)
        port = answers.bind_to_random_port("tcp://127.0.0.1")
        for reply_to in (None, "nowhere", f"tcp://127.0.0.1:{port}"):
            sender.send_multipart(encode(source.message("faults", 0.0, {"reply_to": reply_to})))
        wait_for(lambda: list(socket.events()) or answers.poll(0))
        faults = decode(answers.recv_multipart()).body["faults"]
    assert faults == [{"time_s": 0, "event": "derate", "target": "g", "value": 0.5}]


def test_the_event_socket_is_for_loopback_only():
    with pytest.raises(InputError, match="loopback"):
        EventSocket("tcp://*:7712", ship_of())
