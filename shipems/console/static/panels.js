// The header and the headline figures.

import { byId, html, setAttribute, setText, show } from "./dom.js";
import { clock, count, duration, fixed, percent, sum } from "./format.js";

const SHORT_ENDURANCE_S = 60;
const ROLES = { active: "Active: ", standby: "Standby: " };
const FIGURES = ["served", "generation", "storage", "endurance", "shed", "operability"];

function showFigure(id, text, note, tone = "") {
  show(id, text);
  show(`${id}-note`, note);
  setAttribute(byId(id).parentElement, "class", tone);
}

export function showHeader({ status, time_s }) {
  const fallback = status.basis === "fallback";
  const expected = status.policy === "rules" && !status.stale;
  const corrected = status.corrections?.corrected_steps;
  const decider = corrected === undefined ? `Optimal · ${status.policy}` : `${status.policy} · ${corrected} corrected`;
  show("basis", fallback ? `Fallback: ${status.cause || status.policy}` : decider);
  setAttribute(byId("basis"), "class", `chip live${fallback && !expected ? " warning" : ""}`);
  byId("basis").hidden = false;
  show("alarm-count", count(status.alarms.length, "alarm"));
  byId("alarm-count").hidden = !status.alarms.length;
  show("mode", status.mode);
  byId("mode-now").hidden = !status.mode;
  show("clock", clock(time_s));
}

export function showPair({ controllers }) {
  const row = byId("controllers");
  byId("pair").hidden = !controllers.length;
  if (row.children.length !== controllers.length) row.replaceChildren(...controllers.map(() => html("span")));
  controllers.forEach(({ name, address, role, state, is_well }, place) => {
    const chip = row.children[place];
    setText(chip, `${ROLES[role] ?? ""}${name || address} ${state}`);
    setAttribute(chip, "class", `chip${is_well ? "" : " warning"}`);
    setAttribute(chip, "title", address);
  });
}

export function showFigures(ship, { status }, { devices, known }, unit) {
  // Zeros would read as a dead ship, and "nothing shed" as a sound one.
  if (!known) {
    for (const id of FIGURES) showFigure(id, "–", "no data");
    return;
  }
  const [generators, storage, loads] = [status.generators, status.storage, status.loads].map(Object.values);
  const demand_mw = sum(loads, (load) => load.demand_mw);
  showFigure("served", unit.text(demand_mw - status.shed_mw), `of ${unit.text(demand_mw)} asked for`);

  const running = ship.generators.filter(({ id }) => devices.get(id).now?.online);
  const rating = unit.text(sum(running, (generator) => generator.max_mw));
  const generation = unit.text(sum(generators, (generator) => generator.mw));
  showFigure("generation", generation, `of ${rating}; ${running.length} of ${ship.generators.length} online`);

  const storage_mw = sum(storage, (store) => store.mw);
  const flow = !Number(unit.number(Math.abs(storage_mw))) ? "idle" : storage_mw > 0 ? "discharging" : "charging";
  showFigure("storage", storage.length ? unit.text(Math.abs(storage_mw)) : "–", storage.length ? flow : "none fitted");
  const left_s = status.endurance_s;
  if (left_s === null) showFigure("endurance", "–", storage.length ? "not discharging" : "none fitted");
  else showFigure("endurance", duration(left_s), "at the present discharge", left_s < SHORT_ENDURANCE_S ? "shed" : "");

  const shed = loads.filter((load) => load.reason).length;
  const vital = [...devices.values()].filter((device) => device.vital && device.now?.reason).length;
  const note = shed ? `${count(shed, "load")}, ${vital || "none"} vital` : "every load is supplied";
  showFigure("shed", unit.text(status.shed_mw), note, vital ? "fault" : shed ? "shed" : "");
  showFigure("operability", percent(status.operability, 2), "since controller start");
}

export function showSteps({ status: { counters, timings } }) {
  const dropped = sum(Object.values(counters.dropped), Number);
  show("step-now", `${fixed(timings.step_ms, 1)} ms`);
  show("counters", `${counters.missed_deadlines} late · ${count(counters.fallbacks, "fallback")} · ${count(dropped, "message")} dropped`);
}
