// Fetch the state, and hand it to each part of the page.

import { assess, differs } from "./condition.js";
import { enableControls } from "./controls/dialog.js";
import { showOperator } from "./controls/operator.js";
import { showOrders } from "./controls/orders.js";
import { showRehearsal } from "./controls/rehearsal.js";
import { get, watchLock } from "./controls/session.js";
import { Diagram } from "./diagram/diagram.js";
import { byId, show } from "./dom.js";
import { powerUnit } from "./format.js";
import { showStaleness, whileDrawing } from "./freshness.js";
import { showAdvice } from "./panels/advice.js";
import { showAlerts } from "./panels/alerts.js";
import { drawCharts } from "./panels/charts.js";
import { showEventLog } from "./panels/event_log.js";
import { showFigures, showSteps } from "./panels/figures.js";
import { showHeader, showPair } from "./panels/header.js";
import { showIslands } from "./panels/islands.js";
import { LoadTable, showShed, showUpcoming } from "./panels/lists.js";
import { SourceTable } from "./panels/sources.js";

const POLL_MS = 400;
const WIDE_BUSES = 5;

let view = null;
let state = null;

function adopt(ship, version) {
  const unit = powerUnit(ship);
  view = { ship, version, unit, table: new LoadTable(ship, unit.load), sources: new SourceTable(ship, unit), diagram: null };
  show("ship-name", ship.name);
  show("diagram-unit", unit.name);
  show("power-unit", unit.name);
  byId("key-spare").hidden = !ship.loads.some((load) => load.alternate_bus);
  document.body.classList.toggle("many-buses", ship.buses.length >= WIDE_BUSES);
}

function draw() {
  if (!state) return;
  const { ship, unit } = view;
  const picture = assess(ship, state);
  showOperator(ship, state);
  showOrders(ship, state, picture);
  showRehearsal(ship, state, picture);
  if (view.diagram?.width !== byId("diagram").clientWidth) view.diagram = new Diagram(ship, unit);
  view.diagram.update(picture);
  view.table.update(picture);
  view.sources.update(state, picture);
  showPair(state);
  showAdvice(state);
  showEventLog(state);
  if (state.status) {
    showHeader(state);
    showFigures(ship, state, picture, unit);
    showIslands(state, picture, unit);
    showSteps(state);
    showShed(state, picture, unit.load);
    showUpcoming(state, picture);
    showAlerts(state);
  }
  byId("mismatch").hidden = !state.status || !differs(ship, state.status);
  drawCharts(ship, state, unit);
}

function judge() {
  document.title = [showStaleness(), view?.ship.name, "shipems"].filter(Boolean).join(" · ");
  enableControls();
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
  whileDrawing(fresh, () => {
    if (ship) adopt(ship, fresh.ship_version);
    state = fresh;
    draw();
  });
  judge();
}

watchLock(draw);
byId("load-filter").addEventListener("input", draw);
addEventListener("resize", draw);
setInterval(judge, 250);
poll();
