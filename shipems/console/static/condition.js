// Each device's condition, judged once, so that the diagram and the lists cannot disagree.
// A tone is "on", "off", "soon", "shed", "fault" or "silent".

import { duration, percent } from "./format.js";

export const GROUPS = ["generators", "storage", "lines", "loads"];
const AT_LIMIT = 0.99;
// As for the controller's alarms, so that nothing is red without one.
const OVERLOADED = 1.02;
// The states in which a set may be off the bus with nothing wrong.
const AT_EASE = ["standby", "starting", "stopping", "manual"];

// An id may be any text, even "constructor".
const own = (map, id) => (map && Object.hasOwn(map, id) ? map[id] : undefined);

export function assess(ship, state) {
  const status = state.status;
  const dark = new Set(status?.islands.filter((island) => island.dark).flatMap((island) => island.buses));
  const devices = new Map();
  for (const group of GROUPS) {
    for (const spec of ship[group]) {
      const reported = own(status?.[group], spec.id);
      const now = reported?.age_s === null ? undefined : reported;
      const condition = group === "loads" ? loadCondition(spec, reported, state, dark) : plantCondition(group, spec, now);
      devices.set(spec.id, { group, spec, now, ...condition });
    }
  }
  return { devices, dark, known: hasTelemetry(status) };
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

function plantCondition(group, spec, now) {
  if (!now || now.silent) return { tone: "silent", words: "no data" };
  if (!now.online) return offlineCondition(group, spec, now);
  if (now.meter_fault) return { tone: "silent", words: "meter fault" };
  if (group !== "storage" && Math.abs(now.mw) > OVERLOADED * spec.max_mw) return { tone: "fault", words: "overload" };
  if (group === "lines" && Math.abs(now.mw) >= AT_LIMIT * spec.max_mw) return { tone: "shed", words: "at limit" };
  if (now.limit) return { tone: "shed", words: now.limit === "manual" ? "manual" : "limited" };
  if (group !== "storage") return { tone: "on", words: group === "lines" ? "closed" : (now.state ?? "online") };
  if (now.soc <= spec.soc_min + 0.005) return { tone: "shed", words: "at its floor", atFloor: true };
  return { tone: "on", words: storageFlow(spec, now) };
}

function offlineCondition(group, spec, now) {
  if (spec.kind === "shore") return { tone: "off", words: "unplugged" };
  if (now.state) return { tone: AT_EASE.includes(now.state) ? "off" : "fault", words: now.state };
  return { tone: "fault", words: group === "lines" ? "open" : "offline" };
}

export function storageFlow(spec, now) {
  if (Math.abs(now.mw) < 0.001 * spec.max_mw) return "idle";
  return now.mw > 0 ? "discharging" : "charging";
}

function loadCondition(spec, now, state, dark) {
  const vital = Array.isArray(spec.vital) ? spec.vital.includes(state.status?.mode) : spec.vital;
  if (!now) return { vital, tone: "silent", words: "no data" };
  if (dark.has(spec.bus)) return { vital, tone: "fault", words: "bus is dark" };
  if (now.disobeys) return { vital, tone: "fault", words: "ignores its shed" };
  if (now.reason) {
    const extent = now.served > 0 ? `cut to ${percent(now.served)}` : "shed";
    return { vital, tone: vital ? "fault" : "shed", words: `${extent}: ${reasonText(state, now.reason)}` };
  }
  if (now.silent || now.age_s === null) return { vital, tone: "silent", words: "no data" };
  const wait_s = own(state.status.upcoming, spec.id);
  if (wait_s !== undefined) return { vital, tone: "soon", words: `to be shed in ${duration(wait_s)}` };
  return { vital, tone: "on", words: now.mw < -0.001 * spec.rated_mw ? "feeding back" : "supplied" };
}
