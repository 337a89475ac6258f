// Faults for a simulated plant: sending one, and the list of those in force, as the plant itself reports it.

import { button, byId, html, offer, setAttribute, setText, show, syncChildren } from "../dom.js";
import { clock } from "../format.js";
import { answer, dialog } from "./dialog.js";
import { isUnlocked, send } from "./session.js";

// Each event: its name, and the meaning and first offer of its value, in per cent or as it is sent.
const FAULTS = {
  derate: { name: "Derate", meaning: "Rating left (%)", percent: 30 },
  stick: { name: "Ignore commands" },
  fail_start: { name: "Fail to start" },
  slow_start: { name: "Slow to start", meaning: "Longer by (s)", usual: 40 },
  slow_stop: { name: "Slow to stop", meaning: "Breaker opens after (s)", usual: 20 },
  clog: { name: "Fuel filter clogs", meaning: "Gives nothing after (s)", usual: 120 },
  full_fuel: { name: "Governor fails to full fuel", meaning: "Takes (s)", usual: 5 },
  isochronous: { name: "Share load by itself" },
  power_factor: { name: "Poor power factor", meaning: "Power factor (%)", percent: 60 },
  breaker_reads: { name: "Breaker reads wrong", meaning: "Reads closed (1) or open (0)", usual: 1 },
  meter_gain: { name: "Meter reads wrong", meaning: "Reading (% of the truth)", percent: 80 },
  meter_freeze: { name: "Meter freezes" },
  meter_every: { name: "Reports seldom", meaning: "Every (s)", usual: 1 },
  meter_repeat: { name: "Readings repeat", meaning: "For (s)", usual: 2 },
  clock_skew: { name: "Clock is wrong", meaning: "Ahead by (s)", usual: 0.3 },
  silence: { name: "Falls silent" },
  hz_offset: { name: "Frequency reads wrong", meaning: "Too high by (Hz)", usual: -2 },
  hz_stuck: { name: "Frequency meter sticks", meaning: "At (Hz)", usual: 55 },
  trip: { name: "Trip a device or a whole bus" },
  restore: { name: "Restore: end every fault" },
};

let targets = {};

const askForFault = dialog(
  "event",
  () => {
    const faults = Object.entries(FAULTS).filter(([kind]) => targets[kind].length);
    offer(byId("event-kind"), faults.map(([kind, { name }]) => [kind, name]));
    offerFault();
  },
  () => {
    const [event, target] = [byId("event-kind").value, byId("event-target").value];
    return send("event", { event, target, value: byId("event-value").valueAsNumber / scaleOf(event) });
  },
);

const scaleOf = (kind) => (FAULTS[kind]?.percent ? 100 : 1);

function offerFault() {
  const kind = byId("event-kind").value;
  const { meaning = "", percent, usual = "" } = FAULTS[kind];
  offer(byId("event-target"), targets[kind].map((id) => [id]));
  show("event-meaning", meaning);
  byId("event-amount").hidden = !meaning;
  const [min, max] = kind === "derate" ? [0, 100] : ["", ""];
  Object.assign(byId("event-value"), { value: percent ?? usual, required: Boolean(meaning), min, max });
}

export function showRehearsal(ship, state, { devices }) {
  const faults = state.faults ?? [];
  const trips = new Set(faults.filter(({ event }) => event === "trip").map(({ target }) => target));
  targets = ship.events;
  byId("simulator").hidden = !isUnlocked(state) || !state.has_plant;
  const switched = [...devices.values()].filter(({ group }) => group !== "loads");
  syncChildren(byId("simulator-buttons"), switched, ({ spec }) => spec.id, tripButton, (node, { spec, now, tone }) => {
    const shore = spec.kind === "shore";
    // The plant's own protection trips things too, and those are not in its list.
    const isDown = now?.online === false && (shore || (tone === "fault" && now.state !== "failed"));
    // What went with its bus comes back only with the bus.
    const tripped = trips.has(spec.id) || (isDown && ![spec.bus, spec.from_bus, spec.to_bus].some((bus) => trips.has(bus)));
    const [trip, restore] = shore ? ["Unplug", "Plug in"] : ["Trip", "Restore"];
    setAttribute(node, "data-event", tripped ? "restore" : "trip");
    setText(node, `${tripped ? restore : trip} ${spec.id}`);
  });
  byId("faults").hidden = !faults.length;
  syncChildren(byId("faults-list"), faults, (fault) => JSON.stringify(fault), faultRow);
}

async function sendEvent(event, target) {
  const problem = await send("event", { event, target });
  if (problem) answer(problem, true);
}

const tripButton = ({ spec }) => button({ class: "acts" }, "", ({ target }) => sendEvent(target.dataset.event, spec.id));

function faultRow({ event, target, value, time_s }) {
  const { name = event, meaning = "" } = event === "trip" ? { name: "Tripped" } : (FAULTS[event] ?? {});
  const amount = value === null ? "" : `${meaning}: ${Number((value * scaleOf(event)).toPrecision(6))}, `;
  const end = button({ class: "acts operator", "aria-label": `End the faults of ${target}` }, "End", () => sendEvent("restore", target));
  return html("li", {}, html("b", {}, `${target}: ${name}`), html("span", {}, `${amount}since ${clock(time_s)}`), end);
}

byId("rehearse").addEventListener("click", askForFault);
byId("event-kind").addEventListener("change", offerFault);
