"""The default policy against the whole-mission optimum, on ten generated missions."""

from bench.cases import SHIP
from shipems import simulate
from shipems.examples import example_mission
from shipems.studies.measures import delta_f1


def test_lookahead_is_close_to_the_optimum(figure):
    lost_percent, final_soc = [], []
    for seed in range(100, 110):
        mission = example_mission(SHIP, ("pulses", "baseline")[seed % 2], seed=seed)
        run, best = simulate(SHIP, mission), simulate(SHIP, mission, policy="fho")
        lost_percent.append(100 * delta_f1(run, best))
        final_soc.append(run.soc[-1].min())
    figure("operability.most_lost_percent", max(lost_percent), f"the least is {min(lost_percent):.4f}")
    figure("operability.least_final_soc", min(final_soc))
