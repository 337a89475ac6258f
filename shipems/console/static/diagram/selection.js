// Choosing a device in the diagram, by pointer or by keyboard, and the line that tells of it.

import { limitText, whyText } from "../condition.js";
import { askForOrder, takesOrders } from "../controls/orders.js";
import { byId, setAttribute, show } from "../dom.js";
import { percent } from "../format.js";

const MOVES = { ArrowRight: 1, ArrowDown: 1, ArrowLeft: -1, ArrowUp: -1, Home: -Infinity, End: Infinity };
// It outlasts the drawing, which is made anew for each width.
let selected = null;

export const isSelected = (id) => id === selected;

// The drawing is one stop for Tab, and the arrow keys move within it.
export function allowSelection(drawing, repaint) {
  const nodes = [...drawing.querySelectorAll("[data-id]")];
  const choose = (node) => {
    selected = node?.dataset.id ?? null;
    for (const each of nodes) setAttribute(each, "tabindex", each === (node ?? nodes[0]) ? 0 : -1);
  };
  choose(nodes.find((node) => isSelected(node.dataset.id)));
  drawing.addEventListener("click", ({ target }) => {
    choose(target.closest("[data-id]"));
    repaint();
  });
  drawing.addEventListener("focusin", ({ target }) => {
    choose(target.closest("[data-id]"));
    repaint();
  });
  drawing.addEventListener("keydown", (event) => {
    if (Object.hasOwn(MOVES, event.key)) {
      nodes[Math.max(0, Math.min(nodes.length - 1, nodes.indexOf(event.target) + MOVES[event.key]))].focus();
    } else if (event.key === "Enter" || event.key === " ") {
      if (byId("detail-order").checkVisibility()) byId("detail-order").click();
    } else return;
    event.preventDefault();
  });
}

export function showSelection({ devices }, unit, hint) {
  const device = devices.get(selected);
  show("detail-text", device ? describe(device, unit) : hint);
  byId("detail-order").hidden = !takesOrders(selected);
}

function describe(device, unit) {
  const { group, spec, now, words, vital, bus } = device;
  const power = (group === "loads" ? unit.load : unit).text;
  const place = group === "lines" ? `from ${spec.from_bus} to ${spec.to_bus}` : `on ${bus}`;
  const limit = limitText(spec, now, unit);
  const facts = [`${spec.id} ${place}`, words, `rated ${power(spec.max_mw ?? spec.rated_mw)}`, vital && "vital"];
  if (spec.alternate_bus) facts.push(now?.alternate ? `on its second feed; normally on ${spec.bus}` : `second feed from ${spec.alternate_bus}`);
  if (spec.open_in?.length) facts.push(`open in ${spec.open_in.join(", ")}`);
  if (now) facts.push(`measured ${power(now.mw)}`);
  if (now && "demand_mw" in now) facts.push(`demand ${power(now.demand_mw)}`);
  if (now && "setpoint_mw" in now) facts.push(`setpoint ${power(now.setpoint_mw)}`);
  if (now?.meter_fault) facts.push(`believed to deliver ${power(now.delivered_mw)}`);
  if (now && "limit_mw" in now) facts.push(`may draw up to ${power(now.limit_mw)}`);
  facts.push(limit && `limit: ${limit}`, whyText(device));
  if (now && "soc" in now) facts.push(`SoC ${percent(now.soc)} (${percent(spec.soc_min)} to ${percent(spec.soc_max)})`);
  return facts.filter(Boolean).join(" · ");
}

byId("detail-order").addEventListener("click", () => askForOrder(selected));
