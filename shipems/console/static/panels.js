// The headline figures, the alarms and the lists of loads.

import { reasonText } from "./condition.js";
import { byId, html, setAttribute, setText } from "./dom.js";
import { clock, count, duration, fixed, percent, sum } from "./format.js";

const SHORT_ENDURANCE_S = 60;

const show = (id, text) => setText(byId(id), text);

function showFigure(id, text, note, tone = "") {
  show(id, text);
  show(`${id}-note`, note);
  setAttribute(byId(id).parentElement, "class", tone);
}

export function showHeader({ status, time_s }) {
  const fallback = status.basis === "fallback";
  const expected = status.policy === "rules" && !status.stale;
  show("basis", fallback ? `Fallback: ${status.cause || status.policy}` : `Optimal · ${status.policy}`);
  setAttribute(byId("basis"), "class", `chip live${fallback && !expected ? " warning" : ""}`);
  byId("basis").hidden = false;
  show("alarm-count", count(status.alarms.length, "alarm"));
  byId("alarm-count").hidden = !status.alarms.length;
  show("mode", status.mode);
  byId("mode-now").hidden = !status.mode;
  show("clock", clock(time_s));
}

export function showFigures(ship, { status }, { devices }, unit) {
  const [generators, storage, loads] = [status.generators, status.storage, status.loads].map(Object.values);
  const demand_mw = sum(loads, (load) => load.demand_mw);
  showFigure("served", unit.text(demand_mw - status.shed_mw), `of ${unit.text(demand_mw)} asked for`);

  const running = ship.generators.filter(({ id }) => devices.get(id).now?.online);
  const rating = unit.text(sum(running, (generator) => generator.max_mw));
  const generation = unit.text(sum(generators, (generator) => generator.mw));
  showFigure("generation", generation, `${running.length} of ${ship.generators.length} online, rated ${rating}`);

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
  show("operability", percent(status.operability, 2));

  const { counters, timings } = status;
  const dropped = sum(Object.values(counters.dropped), Number);
  show("step-now", `${fixed(timings.step_ms, 1)} ms`);
  show("counters", `${counters.missed_deadlines} late · ${count(counters.fallbacks, "fallback")} · ${count(dropped, "message")} dropped`);
}

// Rows are reused, so that a list keeps its scroll position and a name can be selected and copied.
function fillList(id, rows, empty) {
  const list = byId(id);
  const shown = rows.length ? rows : [{ tone: "empty", cells: [empty] }];
  while (list.children.length > shown.length) list.lastChild.remove();
  while (list.children.length < shown.length) list.append(html("li", {}, html("span"), html("span"), html("span")));
  shown.forEach(({ tone, cells }, index) => {
    const row = list.children[index];
    setAttribute(row, "class", tone);
    [...row.children].forEach((cell, column) => setText(cell, cells[column] ?? ""));
  });
}

export function showLists(state, { devices }, unit) {
  const { alarms, loads, upcoming, plan, has_forecast } = state.status;
  fillList("alarms", alarms.map((alarm) => ({ tone: "fault", cells: [alarm.text] })), "None");

  // Vital loads first, then by rating: by power shed, the rows would trade places under the eye.
  const shed = Object.entries(loads)
    .filter(([, load]) => load.reason)
    .map(([id, load]) => ({ id, load, device: devices.get(id) }));
  const rank = ({ device }) => (device?.vital ? 1e9 : 0) + (device?.spec.rated_mw ?? 0);
  const shedRows = shed.sort((one, other) => rank(other) - rank(one)).map(({ id, load, device }) => ({
    tone: device?.tone ?? "shed",
    cells: [
      device?.vital ? `${id} (vital)` : id,
      device?.words === "bus is dark" ? device.words : reasonText(state, load.reason),
      unit.text(load.demand_mw * (1 - load.served)),
    ],
  }));
  fillList("shed-loads", shedRows, "Nothing");
  show("shed-count", shed.length ? count(shed.length, "load") : "");

  const soon = Object.entries(upcoming).sort((one, other) => one[1] - other[1]);
  const soonRows = soon.map(([id, wait_s]) => ({
    tone: "soon",
    cells: [devices.get(id)?.vital ? `${id} (vital)` : id, "", `in ${duration(wait_s)}`],
  }));
  const nothing = has_forecast ? "Nothing in the plan" : "Nothing at present demand; there is no forecast";
  fillList("upcoming", soonRows, plan.time_s.length ? nothing : "Not known: there is no plan");
  show("upcoming-count", soon.length ? count(soon.length, "load") : "");
}

export class LoadTable {
  constructor(ship, unit) {
    this.unit = unit;
    const columns = ["", "", "", "number", "number", "number", "state"];
    this.rows = ship.loads.map(({ id }) => [id, html("tr", {}, ...columns.map((name) => html("td", { class: name })))]);
    byId("loads").replaceChildren(...this.rows.map(([, row]) => row));
  }

  update({ devices }) {
    const filter = byId("load-filter").value.trim().toLowerCase();
    let shown = 0;
    for (const [id, row] of this.rows) {
      const { spec, now, vital, tone, words } = devices.get(id);
      const figures = now ? [this.unit.text(now.demand_mw), this.unit.text(now.mw), percent(now.served)] : ["–", "–", "–"];
      const cells = [id, spec.bus, vital ? "vital" : "", ...figures, words];
      const matches = [id, spec.bus, cells[2], words, tone === "shed" ? tone : ""].join("\n").toLowerCase().includes(filter);
      if (row.hidden === matches) row.hidden = !matches;
      shown += matches;
      setAttribute(row, "class", tone);
      cells.forEach((text, column) => setText(row.children[column], text));
    }
    show("load-count", filter ? `${shown} of ${this.rows.length}` : String(shown));
  }
}
