// Whether the picture can be trusted, judged by this page's own clock as well as the console's.

import { hasTelemetry } from "./condition.js";
import { byId, show } from "./dom.js";
import { duration } from "./format.js";

const UNREACHABLE_S = 3;

let state = null;
// Both move only when a state has been drawn in full, so a fault in a script also ends in the banner.
let drawnMs = performance.now();
let drawFailed = false;

export function whileDrawing(fresh, draw) {
  drawFailed = true;
  draw();
  [state, drawnMs, drawFailed] = [fresh, performance.now(), false];
}

// When the console sent what is on the screen. It goes with each request, since a tab may have slept.
export const seenAt = () => state?.now_s;

export const isFresh = () => Boolean(state) && !staleness();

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

// Returns the banner's title, or "".
export function showStaleness() {
  const [title, text] = staleness() ?? ["", ""];
  byId("stale").hidden = !title;
  show("stale-title", title);
  show("stale-text", text);
  document.body.classList.toggle("stale", !isFresh());
  return title;
}
