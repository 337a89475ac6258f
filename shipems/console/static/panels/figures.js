// The headline figures, from what the controller believes, which a bad meter does not change.

import { believedMw } from "../condition.js";
import { byId, setAttribute, show } from "../dom.js";
import { count, duration, fixed, percent, sum } from "../format.js";

const SHORT_ENDURANCE_S = 60;
const FIGURES = ["served", "generation", "storage", "endurance", "shed", "operability"];

function showFigure(id, text, note, tone = "") {
  show(id, text);
  show(`${id}-note`, note);
  setAttribute(byId(id).parentElement, "class", tone);
}

export function showFigures(ship, { status }, { devices, known }, unit) {
  // Zeros would read as a dead ship, and "nothing shed" as a sound one.
  if (!known) {
    for (const id of FIGURES) showFigure(id, "–", "no data");
    return;
  }
  const [generators, storage, loads] = [status.generators, status.storage, status.loads].map(Object.values);
  const demand_mw = sum(loads, (load) => load.demand_mw);
  // Not from `shed_mw`, which leaves out what the crew has ordered off.
  const served_mw = sum(loads, (load) => load.demand_mw * load.served);
  showFigure("served", unit.text(served_mw), `of ${unit.text(demand_mw)} asked for`);

  const running = ship.generators.filter(({ id }) => devices.get(id).isOnBus);
  const rated_mw = sum(running, (generator) => generator.max_mw);
  const inHand_mw = sum(running, ({ id, max_mw }) => (devices.get(id).now.limit ? devices.get(id).now.max_mw : max_mw));
  const isDerated = unit.text(inHand_mw) !== unit.text(rated_mw);
  const capacity = `${unit.text(inHand_mw)}${isDerated ? " in hand" : ""}`;
  const online = `${running.length} of ${ship.generators.length} online`;
  showFigure("generation", unit.text(sum(generators, believedMw)), `of ${capacity}; ${online}`, isDerated ? "shed" : "");

  const storage_mw = sum(storage, believedMw);
  const flow = !Number(unit.number(Math.abs(storage_mw))) ? "idle" : storage_mw > 0 ? "discharging" : "charging";
  showFigure("storage", storage.length ? unit.text(Math.abs(storage_mw)) : "–", storage.length ? flow : "none fitted");
  const left_s = status.endurance_s;
  if (left_s === null) showFigure("endurance", "–", storage.length ? "not discharging" : "none fitted");
  else showFigure("endurance", duration(left_s), "at the present discharge", left_s < SHORT_ENDURANCE_S ? "shed" : "");

  const shed = loads.filter((load) => load.reason).length;
  const vital = [...devices.values()].filter((device) => device.vital && device.now?.reason).length;
  const note = shed ? `${count(shed, "load")}, ${vital || "none"} vital` : "every load is supplied";
  showFigure("shed", unit.text(demand_mw - served_mw), note, vital ? "fault" : shed ? "shed" : "");
  showFigure("operability", percent(status.operability, 2), "since controller start");
}

export function showSteps({ status: { counters, timings } }) {
  const dropped = sum(Object.values(counters.dropped), Number);
  show("step-now", `${fixed(timings.step_ms, 1)} ms`);
  show("counters", `${counters.missed_deadlines} late · ${count(counters.fallbacks, "fallback")} · ${count(dropped, "message")} dropped`);
}
