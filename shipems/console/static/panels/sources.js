// The table of sources and operated lines: what each is told and delivers, its limit, and why a set runs or stands.

import { believedMw, limitText, whyText } from "../condition.js";
import { orderButton, takesOrders } from "../controls/orders.js";
import { byId, html, setAttribute, setText } from "../dom.js";
import { duration, fixed } from "../format.js";

const COLUMNS = ["", "state", "number", "number", "limit", "number sets", "why"];

const operated = (ship) => ship.lines.filter((line) => line.close_s !== null);
const switches = (ship) => operated(ship).length > 0 || ship.generators.some((generator) => generator.start_s !== null);

export class SourceTable {
  constructor(ship, unit) {
    this.unit = unit;
    const cells = () => COLUMNS.map((name) => html("td", { class: name }));
    const row = (id) => html("tr", {}, ...cells(), html("td", { class: "operator orders" }, orderButton(id)));
    this.rows = [...ship.generators, ...ship.storage, ...operated(ship)].map(({ id }) => [id, row(id)]);
    byId("sources").replaceChildren(...this.rows.map(([, row]) => row));
    const [panel, hasSets] = [byId("sources-panel"), switches(ship)];
    panel.classList.toggle("has-sets", hasSets);
    // Where sets come and go, this is what an operator watches, so it stands by the diagram.
    (hasSets ? byId("faults") : byId("loads-panel")).before(panel);
  }

  update({ status }, { devices }) {
    for (const [id, row] of this.rows) {
      const device = devices.get(id);
      const { spec, now, tone, words, order } = device;
      const cells = [
        id,
        words,
        now?.online && "setpoint_mw" in now ? this.unit.text(now.setpoint_mw) : "–",
        now?.online ? this.unit.text(believedMw(now)) : "–",
        limitText(spec, now, this.unit),
        now?.running_h === undefined ? "" : fixed(now.running_h, 1),
        order ? whyText(device) : whyAndAhead(status, device),
      ];
      setAttribute(row, "class", `${tone}${order ? " ordered" : ""}`);
      row.lastChild.firstChild.hidden = !takesOrders(id);
      cells.forEach((text, column) => setText(row.children[column], text));
    }
  }
}

function whyAndAhead(status, device) {
  const planned = (status?.starts_ahead ?? []).filter(({ generator }) => generator === device.spec.id).slice(0, 2);
  const verb = ({ run }) => (run ? "start" : "stop");
  // Its reason for being as it is has just run out.
  if (planned[0]?.in_s < 1) return `due to ${verb(planned[0])}`;
  return [whyText(device), ...planned.map((next) => `to ${verb(next)} in ${duration(next.in_s)}`)].filter(Boolean).join("; ");
}
