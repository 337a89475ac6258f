// Each island's frequency and power in hand, and the single loss that would hurt most.

import { byId, html, setAttribute, setText, showNote, syncChildren } from "../dom.js";
import { fixed } from "../format.js";

export function showIslands({ status }, { islands }, unit) {
  const isSplit = islands.length > 1;
  showNote("split", isSplit ? `The ship is split into ${islands.length} islands` : "");
  const make = () => html("li", {}, html("b"), html("span"));
  syncChildren(byId("islands"), islands, ({ buses }) => buses[0], make, (row, island) => {
    setAttribute(row, "class", island.dark ? "fault" : island.isOffFrequency ? "shed" : "");
    setText(row.firstChild, isSplit ? `Island ${island.letter}: ${island.buses.join(", ")}` : "");
    setText(row.lastChild, island.dark ? "DARK" : facts(island, unit));
  });
  showNote("worst-loss", status.worst_loss && `Worst case: ${status.worst_loss.text}`);
  byId("worst-loss").classList.toggle("shed", Boolean(status.worst_loss?.must_survive && status.worst_loss.loads.length));
}

function facts({ hz, load_mw, available_mw }, unit) {
  const spare = available_mw !== undefined && `${unit.text(available_mw)} more available at once`;
  return [hz && `${fixed(hz, 2)} Hz`, `load ${unit.text(load_mw)}`, spare].filter(Boolean).join(" · ");
}
