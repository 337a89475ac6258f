"""A standby is fed as the plant's side would feed it, and is then put in command."""

import pytest

from shipems_controller.controller import Controller
from shipems_controller.service.partner import Partner
from shipems_plant_sim.plant import make_plant
from shipems_protocol.bus.messages import Source
from shipems_protocol.bus.pair import APPLIED, MEMORY
from shipems_protocol.ship.mission import Event
from tests.plant_sim.rig import generator, load, ship_of, steady

OFF_S, RUN_S = 20.0, 40.0


def ship_with(pump, winch):
    """It carries one of the two breakers' loads while a set is out, and the weights say which."""
    breaker = {"steps": 1, "min_off_s": OFF_S}
    loads = [
        load("hotel", 1.0, 9.0),
        load("pump", 3.0, pump, **breaker),
        load("winch", 3.0, winch, **breaker),
    ]
    return ship_of([generator(name, 5.0, initial_mw=3.5) for name in ("g1", "g2")], loads)


SHIP, CONTRARY = ship_with(0.1, 1.0), ship_with(1.0, 0.1)
OUTAGE = [Event(2.0, "trip", "g2"), Event(4.0, "restore", "g2")]


def step(partner):
    command = partner.decide()
    partner.commit()
    return command


class Bench:
    def __init__(self, ship=SHIP, demand_mw=(1.0, 3.0, 3.0), events=OUTAGE, *, bare=False):
        self.plant = make_plant("ideal", ship, steady(demand_mw), events, forecast=False)
        self.source, self.bare, self.count = Source("chooser"), bare, 0
        self.active, self.standby = Partner(Controller(ship, "rules"), "a"), None

    def join(self, ship=SHIP):
        self.standby = Partner(Controller(ship, "rules"), "b")

    def run(self, until_s, standby="first"):
        """The standby decides `first`, `last` (having heard what was applied) or `never`; or is `deaf`."""
        command = None
        while self.plant.time_s < until_s:
            other = None if standby == "deaf" else self.standby
            for message in self.plant.telemetry():
                for partner in filter(None, (self.active, other)):
                    partner.observe(message)
            command = step(self.active)
            if other and standby == "first":
                step(other)
            self.count += 1
            body = {field: getattr(command, field) for field in ("generators", "storage", "loads", "run")}
            body |= {"controller": self.active.name} | ({} if self.bare else {"count": self.count})
            for partner in filter(None, (self.active, other)):
                partner.observe(self.source.message(APPLIED, command.time_s, body))
            if other and standby == "last":
                assert other.due()
                step(other)
            self.plant.step(command)
        return command

    def memory(self):
        return self.source.message(MEMORY, self.active.controller.outbox.command.time_s, self.active.memory())

    def change_over(self):
        self.active, self.standby = self.standby, None

    def first_time_s(self, condition):
        while not condition(command := self.run(self.plant.time_s + 0.1)):
            pass
        return command.time_s


@pytest.mark.parametrize("bare", [False, True])
@pytest.mark.parametrize("standby", ["first", "last", "never"])
def test_a_standby_that_would_have_shed_another_load_keeps_the_off_time_that_was_applied(standby, bare):
    bench = Bench(bare=bare)
    bench.join(CONTRARY)
    bench.run(1.0)
    bench.run(6.0, standby)
    assert (bench.active.role, bench.standby.role) == ("active", "standby")
    bench.change_over()
    assert bench.run(7.0).loads == {"hotel": 1, "pump": 0, "winch": 1}
    assert bench.first_time_s(lambda command: command.loads["pump"]) == 2.0 + OFF_S


@pytest.mark.parametrize("late_s", [0.0, 1.5])
def test_a_late_joiner_is_in_step_once_it_has_the_active_ones_memory(late_s):
    bench = Bench()
    bench.run(10.0)
    bench.join()
    bench.run(12.0)
    memory = bench.memory()
    bench.run(12.0 + late_s)
    assert not bench.standby.in_step
    bench.standby.observe(memory)
    assert bench.standby.in_step
    bench.change_over()
    assert bench.first_time_s(lambda command: command.loads["pump"]) == 2.0 + OFF_S
    assert not bench.active.controller.intake.dropped


def test_with_no_memory_to_be_had_it_errs_long_and_is_in_step_after_watching():
    bench = Bench()
    bench.run(10.0)
    bench.join()
    bench.run(21.0)
    assert bench.standby.controller.outbox.command.loads["pump"] == 0
    bench.run(39.0)
    assert not bench.standby.in_step
    bench.run(42.0)
    assert bench.standby.in_step
    bench.run(43.0, "deaf")
    bench.run(44.0)
    assert not bench.standby.in_step


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9], lambda data: data.replace(b"loads", b"lodes"), str]
)
def test_a_memory_that_cannot_be_used_changes_nothing(damage):
    bench = Bench()
    bench.run(10.0)
    bench.join()
    bench.run(12.0)
    controller, memory = bench.standby.controller, bench.memory()
    before, memory.body["memory"] = (
        controller.save(("intake.dropped", "intake.last_drop")),
        damage(memory.body["memory"]),
    )
    bench.standby.observe(memory)
    assert controller.save(("intake.dropped", "intake.last_drop")).to_bytes() == before.to_bytes()
    assert (bench.standby.in_step, controller.intake.dropped) == (False, {"malformed": 1})


def test_a_learned_limit_reaches_a_late_joiner():
    bench = Bench(events=[Event(2.0, "derate", "g2", 0.5)])
    bench.run(20.0)
    bench.join()
    bench.run(21.0)
    bench.standby.observe(bench.memory())
    bench.run(22.0)
    assert (
        bench.standby.controller.reporter.limits_in_force()
        == bench.active.controller.reporter.limits_in_force()
    )
    assert bench.standby.controller.reporter.limits_in_force()["g2"][1] == pytest.approx(2.5, abs=0.15)


def test_a_start_that_only_the_other_controller_wanted_is_carried_through():
    def ship(start_above):
        sets = [
            generator(name, 5.0, start_s=10.0, min_run_s=RUN_S, initial_online=name == "g1")
            for name in ("g1", "g2")
        ]
        control = {"start_above": start_above, "start_after_s": 1.0, "stop_below": start_above - 0.1}
        return ship_of(sets, [load("hotel", 4.0)], control=control | {"stop_after_s": 1.0})

    bench = Bench(ship(0.3), [2.0], ())
    bench.join(ship(0.9))
    ordered_s = bench.first_time_s(lambda command: command.run["g2"])
    bench.run(ordered_s + 3)
    bench.change_over()
    bench.run(ordered_s + 10 + RUN_S)
    assert bench.plant.run().told_to_run[round(ordered_s / 0.5) :, 1].all()
    assert bench.first_time_s(lambda command: not all(command.run.values())) < ordered_s + 10 + RUN_S + 30


def test_a_controller_is_alone_until_it_is_told_otherwise_and_again_when_that_stops():
    bench = Bench()
    assert bench.active.role == "alone"
    bench.run(1.0)
    roles = []
    for _ in range(12):
        for message in bench.plant.telemetry():
            bench.active.observe(message)
        bench.plant.step(step(bench.active))
        roles.append(bench.active.role)
    assert (roles[0], roles[-1]) == ("active", "alone")
