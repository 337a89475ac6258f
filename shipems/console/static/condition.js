// Each device's condition, judged once, so that the diagram and the lists cannot disagree.
// A tone is "on", "off", "soon", "shed", "fault" or "silent".

import { byWhom, duration, percent, sum } from "./format.js";

export const GROUPS = ["generators", "storage", "lines", "loads"];
// Half of what class rules allow in steady running.
const OFF_FREQUENCY = 0.025;
const AT_LIMIT = 0.99;
// As for the controller's alarms, so that nothing is red without one.
const OVERLOADED = 1.02;
// The states in which a set or an operated line may be off the bus with nothing wrong.
const AT_EASE = ["standby", "starting", "stopping", "manual", "open", "closing"];
const ORDERED = { start: "to run", stop: "to stop", out_of_service: "out of service", close: "closed", shed: "off" };

// An id may be any text, even "constructor".
const own = (map, id) => (map && Object.hasOwn(map, id) ? map[id] : undefined);

export function assess(ship, state) {
  const status = state.status;
  const dark = new Set(status?.islands.filter((island) => island.dark).flatMap((island) => island.buses));
  const doubted = new Set(status?.alerts?.filter(({ code, cleared_s }) => code === "breaker" && cleared_s === null).map(({ device }) => device));
  const devices = new Map();
  for (const group of GROUPS) {
    for (const spec of ship[group]) {
      const reported = own(status?.[group], spec.id);
      const now = reported?.age_s === null ? undefined : reported;
      const bus = reported?.alternate ? spec.alternate_bus : spec.bus;
      const condition =
        group === "loads" ? loadCondition(spec, reported, state, dark.has(bus)) : plantCondition(group, spec, now, doubted.has(spec.id));
      devices.set(spec.id, { group, spec, now, bus, order: orderOf(reported), isOnBus: now?.online && !doubted.has(spec.id), ...condition });
    }
  }
  const islands = (status?.islands ?? []).map((island, place) => assessIsland(ship, island, place, devices));
  return { devices, islands, dark, known: hasTelemetry(status) };
}

const orderOf = (now) => now?.order && { order: now.order, by: now.order_by, time_s: now.order_s, done: now.order_done };

function assessIsland(ship, island, place, devices) {
  const loads = [...devices.values()].filter(({ group, now, bus }) => group === "loads" && now && island.buses.includes(bus));
  return {
    ...island,
    letter: place < 26 ? String.fromCharCode(65 + place) : String(place + 1),
    load_mw: sum(loads, ({ now }) => now.demand_mw * now.served),
    isOffFrequency: Boolean(island.hz && ship.frequency_hz) && Math.abs(island.hz / ship.frequency_hz - 1) > OFF_FREQUENCY,
  };
}

// Its meter's reading, unless the meter is at fault.
export const believedMw = (now) => now.delivered_mw ?? now.mw;

export const orderText = ({ order }) =>
  order ? `ordered ${ORDERED[order.order] ?? order.order} ${byWhom(order)}${order.done ? "" : ", under way"}` : "";

// Why it is as it is now, and how long a set must still wait after a fault.
export function whyText(device) {
  const { now } = device;
  const why = orderText(device) || now?.why_now || now?.why;
  return [why, now?.ready_in_s > 0 && `may be tried again in ${duration(now.ready_in_s)}`].filter(Boolean).join("; ");
}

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

export const hasTelemetry = (status) =>
  Boolean(status) && GROUPS.some((group) => Object.values(status[group]).some((device) => device.age_s !== null));

export function differs(ship, status) {
  return GROUPS.some(
    (group) =>
      ship[group].length !== Object.keys(status[group]).length ||
      ship[group].some((spec) => !own(status[group], spec.id)),
  );
}

export function reasonText(state, reason) {
  return own(state.reasons, reason) ?? reason;
}

function plantCondition(group, spec, now, isDoubted) {
  if (!now || now.silent) return { tone: "silent", words: "no data" };
  if (isDoubted) return { tone: "silent", words: "in doubt" };
  // Storage, or a set with no `start_s`, is unloaded with its breaker still closed.
  if (now.order === "out_of_service" && (now.order_done || !now.online)) return { tone: "off", words: "out of service" };
  if (!now.online) return offlineCondition(group, spec, now);
  if (group === "lines" && now.state === "failed") return { tone: "fault", words: "failed to open" };
  if (now.meter_fault) return { tone: "silent", words: "meter fault" };
  if (group !== "storage" && Math.abs(now.mw) > OVERLOADED * spec.max_mw) return { tone: "fault", words: "overload" };
  if (group === "lines" && Math.abs(now.mw) >= AT_LIMIT * spec.max_mw) return { tone: "shed", words: "at limit" };
  if (now.limit) return { tone: "shed", words: now.limit === "manual" ? "manual" : "limited" };
  if (group !== "storage") return { tone: "on", words: now.state ?? (group === "lines" ? "closed" : "online") };
  if (now.soc <= spec.soc_min + 0.005) return { tone: "shed", words: "at its floor", atFloor: true };
  return { tone: "on", words: storageFlow(spec, now) };
}

function offlineCondition(group, spec, now) {
  if (spec.kind === "shore") return { tone: "off", words: "unplugged" };
  if (now.state) return { tone: AT_EASE.includes(now.state) ? "off" : "fault", words: now.state };
  return { tone: "fault", words: group === "lines" ? "open" : "offline" };
}

export function storageFlow(spec, now) {
  if (Math.abs(believedMw(now)) < 0.001 * spec.max_mw) return "idle";
  return believedMw(now) > 0 ? "discharging" : "charging";
}

function loadCondition(spec, now, state, isDark) {
  const vital = Array.isArray(spec.vital) ? spec.vital.includes(state.status?.mode) : spec.vital;
  if (!now) return { vital, tone: "silent", words: "no data" };
  if (isDark) return { vital, tone: "fault", words: "bus is dark" };
  if (now.disobeys) return { vital, tone: "fault", words: "ignores its shed" };
  if (now.reason) {
    const extent = now.served > 0 ? `cut to ${percent(now.served)}` : "shed";
    return { vital, tone: vital ? "fault" : "shed", words: `${extent}: ${reasonText(state, now.reason)}` };
  }
  if (now.moving) return { vital, tone: "soon", words: "changing feed" };
  if (now.silent || now.age_s === null) return { vital, tone: "silent", words: "no data" };
  const wait_s = own(state.status.upcoming, spec.id);
  if (wait_s !== undefined) return { vital, tone: "soon", words: `to be shed in ${duration(wait_s)}` };
  return { vital, tone: "on", words: now.mw < -0.001 * spec.rated_mw ? "feeding back" : "supplied" };
}
