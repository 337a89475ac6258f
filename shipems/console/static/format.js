// Numbers as an engineer reads them.

const KILOWATT_SHIP_MW = 5;
const SMALL_LOAD_STEPS = 10;

export const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);

export const count = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;

export function fixed(value, digits) {
  if (!Number.isFinite(value)) return "–";
  const text = Math.abs(value).toFixed(digits);
  return value < 0 && Number(text) ? `−${text}` : text;
}

export const percent = (share, digits = 0) => `${fixed(100 * share, digits)}%`;

// One unit for the whole page, so that no two figures need converting to be compared.
export function powerUnit(ship) {
  const sources = ship.generators.length ? ship.generators : ship.storage;
  const small = sum(sources, (source) => source.max_mw) < KILOWATT_SHIP_MW;
  const [name, scale, digits] = small ? ["kW", 1000, 0] : ["MW", 1, 2];
  // Loads get another digit where the usual one is small.
  const ratings = ship.loads.map((load) => load.rated_mw * scale).sort((one, other) => one - other);
  const fine = ratings[ratings.length >> 1] < SMALL_LOAD_STEPS * 10 ** -digits;
  return { ...notation(name, scale, digits), load: notation(name, scale, digits + fine) };
}

function notation(name, scale, digits) {
  const number = (mw) => {
    const value = mw * scale;
    const tiny = Math.abs(value) < 10 ** -digits && Math.abs(value) > 10 ** -digits / 20;
    return fixed(value, tiny ? digits + 1 : digits);
  };
  return { name, scale, number, text: (mw) => `${number(mw)} ${name}` };
}

export function duration(seconds) {
  const whole = Math.round(seconds);
  if (whole < 100) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  return whole < 360000 ? `${Math.floor(whole / 3600)} h ${Math.floor(whole / 60) % 60} min` : "over 100 h";
}

// A plant may count from its own start, or from 1970.
export function clock(seconds) {
  if (seconds > 1e9) return `${new Date(seconds * 1000).toISOString().slice(11, 19)} UTC`;
  const whole = Math.floor(Math.abs(seconds));
  const parts = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60, whole % 60];
  return (seconds < 0 ? "−" : "") + parts.map((part) => String(part).padStart(2, "0")).join(":");
}

export const byWhom = ({ by, time_s }) => `by ${by}${Number.isFinite(time_s) ? ` at ${clock(time_s)}` : ""}`;
