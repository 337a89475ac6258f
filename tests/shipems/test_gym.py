import importlib
import sys
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import shipems
from shipems.examples import example_ship, write_mission
from shipems.gym import AgentPolicy, ShipEnv
from tests.shipems.studies.made_up import small_files, small_mission, small_ship

pytestmark = pytest.mark.filterwarnings("error")


def short_missions(ship, length_s=20):
    return partial(shipems.generate_mission, ship, length_s=length_s)


def episode(env, act):
    """Each step's reward and info."""
    (observation, _), steps, over = env.reset(seed=1), [], False
    while not over:
        observation, reward, ended, over, info = env.step(act(observation))
        assert observation in env.observation_space and not ended
        steps.append((reward, info))
    return steps


@pytest.mark.parametrize(("name", "plant"), [("ring", "ideal"), ("workboat", "dynamic")])
def test_gymnasiums_checker_has_nothing_to_say(name, plant):
    ship = example_ship(name)
    check_env(ShipEnv(ship, short_missions(ship), plant=plant, faults=1))


@pytest.mark.parametrize("mode", ["sync", "async"])
def test_it_runs_in_a_vector_made_by_its_id_from_files(tmp_path, mode):
    _, ship, _, mission = small_files(tmp_path)
    # The tests' process has threads, so it must not fork.
    options = {"context": "spawn"} if mode == "async" else {}
    envs = gymnasium.make_vec("shipems/Ship-v0", 2, mode, options, ship=ship, missions=[mission], action_s=15)
    try:
        envs.reset(seed=0)
        steps = [envs.step(np.array([[0, 1], [0, -1]], np.float32)) for _ in range(4)]
    finally:
        envs.close()
    assert [truncated.all() for *_, truncated, _ in steps] == [False, False, True, False]
    assert steps[0][1][0] > steps[0][1][1]


def test_a_folder_is_many_missions_and_not_one_blended_log(tmp_path):
    ship, days = small_ship(), tmp_path / "days"
    days.mkdir()
    for seed in (1, 2):
        write_mission(shipems.vary_mission(ship, small_mission(), seed), ship, days / f"day{seed}.csv")
    (events := tmp_path / "events.csv").write_text("time_s,event,target\n0,trip,port\n0,trip,stbd\n")
    env = ShipEnv(ship, days, events)
    starts = [env.reset(seed=seed) for seed in range(8)]
    assert {info["mission"] for _, info in starts} == {str(path) for path in days.iterdir()}
    assert not any(observation[9] for observation, _ in starts)
    with pytest.raises(TypeError, match="generate_mission"):
        ShipEnv(ship, range(3))


def test_an_agent_as_a_policy_does_what_it_did_in_the_environment():
    class Agent(AgentPolicy):
        action_s = 3

        def act(self, observation):
            return np.sin(40 * observation[:6] + observation[8] + 0.1)

    ship = example_ship("workboat")
    mission = shipems.generate_mission(ship, 2, length_s=125)
    steps = episode(env := ShipEnv(ship, [mission], action_s=3), Agent(ship).act)
    run, whole = env.simulation.run(), shipems.simulate(ship, mission, policy=Agent)
    assert (
        len(steps) == 41 and np.array_equal(run.generator_mw, whole.generator_mw) and run.summary()["starts"]
    )

    counted = {
        limit: sum(info["corrections"].get(limit, 0) for _, info in steps) for limit in ["start or stop"]
    }
    assert counted["start or stop"] == run.notes["corrected_limits"]["start or stop"]["steps"]
    rewards, lengths_s = [reward for reward, _ in steps], [3] * 40 + [1]
    used_mj = run.summary()["fuel_kg"] / (204 / 3600) + (0.6 - run.soc[-1, 0]) * 300 * 3.6
    served = np.average([info["served"] for _, info in steps], weights=lengths_s)
    assert np.average(rewards, weights=lengths_s) == pytest.approx(served - 0.1 * used_mj / (1.53 * 121))


def test_the_actions_mean_what_the_manual_says():
    env, runs = ShipEnv(small_ship(), small_mission().part(0, 11)), {}
    for action in ((-0.5, 1), (0.25, 1), (0, -1), (0, -0.5)):
        steps = episode(env, lambda _, action=action: action)
        runs[action] = run = env.simulation.run()
        assert np.mean([reward for reward, _ in steps]) == pytest.approx(run.operability)
        assert not any(info["corrections"] for _, info in steps)
    assert [run.storage_mw[1].sum() for run in runs.values()] == pytest.approx([-2, 1, 0, 0])
    # The peak is 2 MW short, and storage is rated at 4.
    assert [run.served[17].tolist() for run in runs.values()] == [[1, 1], [1, 1], [0, 1], [0.5, 1]]


def test_the_observation_holds_the_forecast_only_if_there_is_one():
    told, untold = (
        ShipEnv(small_ship(), small_mission(), forecast=forecast).reset()[0]
        for forecast in ("mission", "persistence")
    )
    assert told[0] == untold[0] == untold[5] == pytest.approx(3 / 7)
    assert told[5] == pytest.approx((3 + 4 * 16 / 30) / 7, abs=0.01) and told[9] == pytest.approx(0.5)


def test_the_reward_can_be_replaced_and_a_wrong_action_is_refused():
    env = ShipEnv(small_ship(), small_mission(), reward=lambda outcome: outcome.run.generator_mw.sum())
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step([0, 0])
    env.reset()
    assert env.step([0, 0])[1] == pytest.approx(3)
    for action in ([0], [0, np.nan]):
        with pytest.raises(shipems.InputError, match="2 numbers"):
            env.step(action)


def test_without_the_extra_it_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    monkeypatch.delitem(sys.modules, "shipems.gym")
    with pytest.raises(ImportError, match=r"pip install 'shipems\[gym\]'"):
        importlib.import_module("shipems.gym")
