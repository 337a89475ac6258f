// The controller's event log. The console filters it, so that the page and the saved file cannot differ.

import { get } from "../controls/session.js";
import { byId, html, setAttribute, show } from "../dom.js";
import { clock, count } from "../format.js";

let version = null;
// What the table shows, or is about to.
let wanted = null;

export function showEventLog(state) {
  byId("log-panel").hidden = !state.status?.alerts;
  version = state.log_version;
  refresh();
}

async function refresh() {
  const query = new URLSearchParams({ kinds: byId("log-kinds").value, words: byId("log-filter").value.trim() });
  const asked = `${version} ${query}`;
  if (asked === wanted) return;
  wanted = asked;
  setAttribute(byId("log-save"), "href", `log.csv?${query}`);
  const log = await get(`log?${query}`).catch(() => null);
  if (asked !== wanted) return;
  if (log) fill(log);
  else wanted = null; // It is asked for again with the next state. The banner tells if that lasts.
}

function fill({ events, matching, total, is_whole }) {
  byId("log").replaceChildren(...events.map(row));
  const extent = matching === total ? count(total, "event") : `${matching} of ${total}`;
  const notes = [extent, events.length < matching && `the latest ${events.length} are shown`, !is_whole && "still arriving"];
  show("log-count", notes.filter(Boolean).join("; "));
}

function row({ utc, time_s, kind, device, text, cause }) {
  const cells = [utc, time_s === null ? "" : clock(time_s), kind, device, text, cause];
  return html("tr", { "data-kind": kind }, ...cells.map((cell) => html("td", {}, cell)));
}

byId("log-kinds").addEventListener("change", refresh);
byId("log-filter").addEventListener("input", refresh);
