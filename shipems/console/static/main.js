// Fetch the state, draw it, and judge by this page's own clock whether it is still fresh.

import { showAdvice } from "./advice.js";
import { drawCharts } from "./charts.js";
import { assess, differs, hasTelemetry } from "./condition.js";
import { Diagram } from "./diagram.js";
import { byId, setText } from "./dom.js";
import { duration, powerUnit } from "./format.js";
import { LoadTable, showAlarms, showShed, showUpcoming } from "./lists.js";
import { Operator } from "./operator.js";
import { showFigures, showHeader, showPair, showSteps } from "./panels.js";
import { SourceTable } from "./sources.js";

const POLL_MS = 400;
const REQUEST_TIMEOUT_MS = 5000;
const UNREACHABLE_S = 3;
const WIDE_BUSES = 5;

let view = null;
let state = null;
// Both move only when a state has been drawn in full, so a fault in this script also ends in the banner.
let drawnMs = performance.now();
let drawFailed = false;
const operator = new Operator(() => state && draw());

async function get(route) {
  const response = await fetch(route, { signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS) });
  if (!response.ok) throw new Error(`${route}: ${response.status}`);
  return response.json();
}

function adopt(ship, version) {
  const unit = powerUnit(ship);
  view = { ship, version, unit, table: new LoadTable(ship, unit.load), sources: new SourceTable(ship, unit), diagram: null };
  operator.setShip(ship);
  setText(byId("ship-name"), ship.name);
  setText(byId("diagram-unit"), unit.name);
  setText(byId("power-unit"), unit.name);
  document.body.classList.toggle("many-buses", ship.buses.length >= WIDE_BUSES);
}

function draw() {
  const { ship, unit } = view;
  const picture = assess(ship, state);
  operator.update(state, picture);
  if (view.diagram?.width !== byId("diagram").clientWidth) view.diagram = new Diagram(ship, unit);
  view.diagram.update(picture);
  view.table.update(picture);
  view.sources.update(state, picture);
  showPair(state);
  showAdvice(state);
  if (state.status) {
    showHeader(state);
    showAlarms(state);
    showFigures(ship, state, picture, unit);
    showSteps(state);
    showShed(state, picture, unit.load);
    showUpcoming(state, picture);
  }
  byId("mismatch").hidden = !state.status || !differs(ship, state.status);
  drawCharts(ship, state, unit);
}

// A title and a text, or null while the data is fresh.
function staleness() {
  const waited_s = (performance.now() - drawnMs) / 1000;
  if (drawFailed) return ["STALE DATA", "This page cannot draw the controller's status. Reload it."];
  if (waited_s > UNREACHABLE_S) {
    return ["STALE DATA", `The console has been unreachable for ${duration(waited_s)}. The controller may still be running.`];
  }
  if (!state) return null;
  if (!state.status) return ["NO DATA", `Nothing has been heard from the controller. ${state.problem}`];
  if (state.age_s > state.stale_after_s) {
    return ["STALE DATA", `Nothing from the controller for ${duration(state.age_s + waited_s)}. ${state.problem}`];
  }
  if (!hasTelemetry(state.status)) return ["NO DATA", "The controller is running, and is waiting for the plant's telemetry."];
  if (state.status.stale) return ["STALE DATA", "The controller is running, but its telemetry from the plant has stopped."];
  return null;
}

function showStaleness() {
  const [title, text] = staleness() ?? ["", ""];
  byId("stale").hidden = !title;
  setText(byId("stale-title"), title);
  setText(byId("stale-text"), text);
  document.body.classList.toggle("stale", Boolean(title) || !state);
  document.title = [title, view?.ship.name, "shipems"].filter(Boolean).join(" · ");
  operator.enable(!title);
}

async function fetchState() {
  try {
    const fresh = await get("state");
    return [fresh, fresh.ship_version === view?.version ? null : await get("ship")];
  } catch {
    return [null, null]; // The banner tells of it, once it has lasted.
  }
}

async function poll() {
  const [fresh, ship] = await fetchState();
  setTimeout(poll, POLL_MS);
  if (!fresh) return;
  drawFailed = true;
  if (ship) adopt(ship, fresh.ship_version);
  state = fresh;
  draw();
  [drawnMs, drawFailed] = [performance.now(), false];
  showStaleness();
}

byId("load-filter").addEventListener("input", () => state && draw());
addEventListener("resize", () => state && draw());
setInterval(showStaleness, 250);
poll();
