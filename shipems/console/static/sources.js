// The table of sources: what each is told and delivers, its limit, and why a set was started or stopped.

import { byId, html, setAttribute, setText } from "./dom.js";
import { duration, fixed } from "./format.js";

const COLUMNS = ["", "state", "number", "number", "", "number sets", "sets", "sets"];

export const startsAndStops = (ship) => ship.generators.some((generator) => generator.start_s !== null);

export function limitText(spec, now, unit) {
  if (!now?.limit) return "";
  if (now.limit === "manual") return "takes no orders";
  if (!now.online) return "";
  // Of a storage unit's two limits, the one that is still its rating says nothing.
  const charge_mw = "soc" in now ? (spec.max_charge_mw ?? spec.max_mw) : 0;
  const limits = now.min_mw > -charge_mw && charge_mw ? [`charge ${unit.text(-now.min_mw)}`] : [];
  if (!charge_mw && now.min_mw > spec.min_mw) limits.push(`at least ${unit.text(now.min_mw)}`);
  if (now.max_mw < spec.max_mw || !limits.length) limits.unshift(unit.text(now.max_mw));
  return `${limits.join(", ")} (${now.limit})`;
}

export class SourceTable {
  constructor(ship, unit) {
    this.unit = unit;
    const row = () => html("tr", {}, ...COLUMNS.map((name) => html("td", { class: name })));
    this.rows = [...ship.generators, ...ship.storage].map(({ id }) => [id, row()]);
    byId("sources").replaceChildren(...this.rows.map(([, row]) => row));
    const [panel, hasSets] = [byId("sources-panel"), startsAndStops(ship)];
    panel.classList.toggle("has-sets", hasSets);
    // Where sets come and go, this is what an operator watches, so it stands by the diagram.
    (hasSets ? byId("simulator") : byId("loads-panel")).before(panel);
  }

  update({ status }, { devices }) {
    for (const [id, row] of this.rows) {
      const { spec, now, tone, words } = devices.get(id);
      const ahead = (status?.starts_ahead ?? []).filter(({ generator }) => generator === id);
      const cells = [
        id,
        words,
        now?.online ? this.unit.text(now.setpoint_mw) : "–",
        now?.online ? this.unit.text(now.delivered_mw ?? now.mw) : "–",
        limitText(spec, now, this.unit),
        now?.running_h === undefined ? "" : fixed(now.running_h, 1),
        now?.why ?? "",
        ahead.map(({ run, in_s }) => `${run ? "start" : "stop"} in ${duration(in_s)}`).slice(0, 2).join(", "),
      ];
      setAttribute(row, "class", tone);
      cells.forEach((text, column) => setText(row.children[column], text));
    }
  }
}
