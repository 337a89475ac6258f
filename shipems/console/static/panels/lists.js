// The lists of loads.

import { orderText, reasonText } from "../condition.js";
import { byId, html, setAttribute, setText, show, showNote } from "../dom.js";
import { count, duration, percent } from "../format.js";

const LONG_LIST = 10;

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

export function showShed(state, { devices, known }, unit) {
  const why = (load, device) => (device?.words === "bus is dark" ? device.words : reasonText(state, load.reason));
  const shed = Object.entries(state.status.loads)
    .filter(([, load]) => load.reason)
    .map(([id, load]) => ({ id, load, device: devices.get(id), reason: why(load, devices.get(id)) }));
  // Vital loads first, then by rating: by power shed, the rows would trade places under the eye.
  const rank = ({ device }) => (device?.vital ? 1e9 : 0) + (device?.spec.rated_mw ?? 0);
  const rows = shed.sort((one, other) => rank(other) - rank(one)).map(({ id, load, device, reason }) => ({
    tone: device?.tone ?? "shed",
    cells: [device?.vital ? `${id} (vital)` : id, reason, unit.text(load.demand_mw * (1 - load.served))],
  }));
  fillList("shed-loads", rows, known ? "Nothing" : "Not known");
  show("shed-count", shed.length ? count(shed.length, "load") : "");
  showNote("keeping", state.status.keeping?.text);

  // In a long list, a reason could be out of sight.
  const tally = new Map();
  for (const { reason } of shed) tally.set(reason, (tally.get(reason) ?? 0) + 1);
  byId("shed-reasons").hidden = shed.length <= LONG_LIST || tally.size < 2;
  show("shed-reasons", [...tally].map(([reason, loads]) => `${reason}: ${loads}`).sort().join(" · "));
}

export function showUpcoming({ status: { upcoming, plan, has_forecast, forecast } }, { devices }) {
  const soon = Object.entries(upcoming).sort((one, other) => one[1] - other[1]);
  const rows = soon.map(([id, wait_s]) => ({
    tone: "soon",
    cells: [devices.get(id)?.vital ? `${id} (vital)` : id, "", `in ${duration(wait_s)}`],
  }));
  const nothing = has_forecast ? "Nothing in the plan" : "Nothing at present demand; there is no forecast";
  fillList("upcoming", rows, plan.time_s.length ? nothing : "Not known: there is no plan");
  showNote("forecast", forecast && `Forecast: ${forecast.text}`);
  show("upcoming-count", soon.length ? count(soon.length, "load") : "");
}

export class LoadTable {
  constructor(ship, unit) {
    this.unit = unit;
    const columns = ["", "", "", "number", "number", "number", "number drives", "state"];
    this.rows = ship.loads.map(({ id }) => [id, html("tr", {}, ...columns.map((name) => html("td", { class: name })))]);
    byId("loads").replaceChildren(...this.rows.map(([, row]) => row));
  }

  update({ devices }) {
    const filter = byId("load-filter").value.trim().toLowerCase();
    let shown = 0;
    for (const [id, row] of this.rows) {
      const device = devices.get(id);
      const { now, bus, vital, tone } = device;
      const words = [device.words, now?.alternate && "on its second feed", orderText(device)].filter(Boolean).join("; ");
      const limit = now && "limit_mw" in now ? this.unit.text(now.limit_mw) : "";
      const figures = now ? [this.unit.text(now.demand_mw), this.unit.text(now.mw), percent(now.served)] : ["–", "–", "–"];
      const cells = [id, bus, vital ? "vital" : "", ...figures, limit, words];
      const matches = [id, bus, cells[2], words, tone === "shed" ? tone : ""].join("\n").toLowerCase().includes(filter);
      if (row.hidden === matches) row.hidden = !matches;
      shown += matches;
      setAttribute(row, "class", tone);
      cells.forEach((text, column) => setText(row.children[column], text));
    }
    byId("loads-panel").classList.toggle("has-drives", [...devices.values()].some(({ now }) => now && "limit_mw" in now));
    show("load-count", filter ? `${shown} of ${this.rows.length}` : String(shown));
  }
}
