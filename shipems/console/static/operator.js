// The operator's controls. The token stays in this tab, and travels only in a header.

import { byId, html, setAttribute, setText } from "./dom.js";

const ORDER_TIMEOUT_MS = 20000;
// Each event: its name, and the meaning and first offer of its value, in per cent
// or as it is sent.
const FAULTS = {
  derate: { name: "Derate", meaning: "Rating left (%)", percent: 30 },
  stick: { name: "Ignore commands" },
  fail_start: { name: "Fail to start" },
  slow_start: { name: "Slow to start", meaning: "Longer by (s)", offer: 40 },
  slow_stop: { name: "Slow to stop", meaning: "Breaker opens after (s)", offer: 20 },
  clog: { name: "Fuel filter clogs", meaning: "Gives nothing after (s)", offer: 120 },
  full_fuel: { name: "Governor fails to full fuel", meaning: "Takes (s)", offer: 5 },
  isochronous: { name: "Share load by itself" },
  power_factor: { name: "Poor power factor", meaning: "Power factor (%)", percent: 60 },
  breaker_reads: { name: "Breaker reads wrong", meaning: "Reads closed (1) or open (0)", offer: 1 },
  meter_gain: { name: "Meter reads wrong", meaning: "Reading (% of the truth)", percent: 80 },
  meter_freeze: { name: "Meter freezes" },
  meter_every: { name: "Reports seldom", meaning: "Every (s)", offer: 1 },
  meter_repeat: { name: "Readings repeat", meaning: "For (s)", offer: 2 },
  clock_skew: { name: "Clock is wrong", meaning: "Ahead by (s)", offer: 0.3 },
  silence: { name: "Falls silent" },
  hz_offset: { name: "Frequency reads wrong", meaning: "Too high by (Hz)", offer: -2 },
  hz_stuck: { name: "Frequency meter sticks", meaning: "At (Hz)", offer: 55 },
  trip: { name: "Trip a device or a whole bus" },
  restore: { name: "Restore: end every fault" },
};

export class Operator {
  #buttons = new Map();
  #onChange;
  #standby;
  #chosen;

  constructor(onChange) {
    this.#onChange = onChange;
    this.#takeTokenFromAddress();
    addEventListener("hashchange", () => this.#takeTokenFromAddress());
    byId("lock").addEventListener("click", () => this.#keep(null));
    this.#dialog("unlock", "unlock", () => {}, () => this.#unlock(byId("token").value.trim()));
    this.#dialog(
      "change-mode",
      "mode",
      () => (byId("mode-choice").value = byId("mode").textContent),
      () => this.#post("mode", { mode: byId("mode-choice").value }),
    );
    this.#dialog(
      "change-over",
      "changeover",
      // Fixed as the dialog opens, so that a changeover meanwhile does not turn the order round.
      () => setText(byId("changeover-to"), (this.#chosen = this.#standby).name),
      () => this.#post("changeover", { to: this.#chosen.address }),
    );
    this.#dialog("rehearse", "event", () => this.#offerFault(), () => this.#sendFault());
    byId("event-kind").addEventListener("change", () => this.#offerFault());
  }

  setShip(ship) {
    this.hasModes = ship.modes.length > 1;
    byId("mode-choice").replaceChildren(...ship.modes.map((mode) => html("option", { value: mode }, mode)));
    this.targets = ship.events;
    const faults = Object.entries(FAULTS).filter(([kind]) => ship.events[kind].length);
    byId("event-kind").replaceChildren(...faults.map(([kind, { name }]) => html("option", { value: kind }, name)));
    const targets = [...ship.generators, ...ship.storage, ...ship.lines];
    this.#buttons = new Map(targets.map(({ id }) => [id, this.#eventButton(id)]));
    byId("simulator-buttons").replaceChildren(...this.#buttons.values());
  }

  update(state, { devices }) {
    const unlocked = state.has_token && sessionStorage.getItem("token") !== null;
    byId("read-only").hidden = state.has_token;
    byId("unlock").hidden = !state.has_token || unlocked;
    byId("lock").hidden = !unlocked;
    byId("change-mode").hidden = !unlocked || !this.hasModes;
    this.#standby = state.controllers.find(({ role, is_well }) => role === "standby" && is_well);
    byId("change-over").hidden = !unlocked || !this.#standby;
    byId("simulator").hidden = !unlocked || !state.has_plant;
    for (const [id, button] of this.#buttons) {
      const { spec, now, tone } = devices.get(id);
      const shore = spec.kind === "shore";
      const tripped = now?.online === false && (shore || tone !== "off");
      const [trip, restore] = shore ? ["Unplug", "Plug in"] : ["Trip", "Restore"];
      setAttribute(button, "data-event", tripped ? "restore" : "trip");
      setText(button, `${tripped ? restore : trip} ${id}`);
    }
  }

  // Nobody should act on a picture that is out of date.
  enable(isLive) {
    for (const button of [byId("change-mode"), byId("change-over"), byId("rehearse"), ...this.#buttons.values()]) button.disabled = !isLive;
  }

  #offerFault() {
    const [kind, target] = [byId("event-kind").value, byId("event-target")];
    const { meaning = "", percent, offer = "" } = FAULTS[kind];
    const chosen = target.value;
    target.replaceChildren(...this.targets[kind].map((id) => html("option", { value: id }, id)));
    if (this.targets[kind].includes(chosen)) target.value = chosen;
    setText(byId("event-meaning"), meaning);
    byId("event-amount").hidden = !meaning;
    const [min, max] = kind === "derate" ? [0, 100] : ["", ""];
    Object.assign(byId("event-value"), { value: percent ?? offer, required: Boolean(meaning), min, max });
  }

  #sendFault() {
    const [event, target] = [byId("event-kind").value, byId("event-target").value];
    const value = byId("event-value").valueAsNumber / ("percent" in FAULTS[event] ? 100 : 1);
    return this.#post("event", { event, target, value });
  }

  #eventButton(id) {
    const button = html("button");
    button.addEventListener("click", async () => {
      setText(byId("simulator-error"), await this.#post("event", { event: button.dataset.event, target: id }));
    });
    return button;
  }

  #dialog(opener, name, prepare, submit) {
    const [dialog, form] = [byId(`${name}-dialog`), byId(`${name}-form`)];
    const [error, confirm] = [form.querySelector(".error"), form.querySelector(".primary")];
    byId(opener).addEventListener("click", () => {
      setText(error, "");
      prepare();
      dialog.showModal();
    });
    dialog.addEventListener("close", () => form.reset());
    form.querySelector(".cancel").addEventListener("click", () => dialog.close());
    form.addEventListener("submit", async (event) => {
      event.preventDefault();
      confirm.disabled = true;
      const problem = await submit();
      confirm.disabled = false;
      setText(error, problem);
      if (!problem) dialog.close();
    });
  }

  async #takeTokenFromAddress() {
    const token = location.hash.match(/^#token=(.+)$/)?.[1];
    if (!token) return;
    // Off the screen, and out of any bookmark.
    history.replaceState(null, "", location.pathname);
    const problem = await this.#unlock(token);
    if (!problem) return;
    byId("unlock").click();
    setText(byId("unlock-form").querySelector(".error"), problem);
  }

  async #unlock(token) {
    if (!/^[!-~]+$/.test(token)) return "That is not the operator token.";
    const problem = await this.#post("unlock", {}, token);
    if (!problem) this.#keep(token);
    return problem;
  }

  #keep(token) {
    if (token === null) sessionStorage.removeItem("token");
    else sessionStorage.setItem("token", token);
    this.#onChange();
  }

  // Resolves to what went wrong, or to "".
  async #post(route, order, token = sessionStorage.getItem("token")) {
    try {
      const response = await fetch(route, {
        method: "POST",
        headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json" },
        body: JSON.stringify(order),
        signal: AbortSignal.timeout(ORDER_TIMEOUT_MS),
      });
      if (response.status === 401 && route !== "unlock") this.#keep(null);
      return response.ok ? "" : await response.text();
    } catch {
      return "The console did not answer, so it is not known whether this was done.";
    }
  }
}
