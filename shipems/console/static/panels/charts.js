// Trends: the last minutes to the left of "now", and the plan to its right.

import { byId, svg } from "../dom.js";
import { fixed, sum } from "../format.js";

const PADDING = { left: 38, right: 8, top: 16, bottom: 20 };
const KINDS = ["battery", "supercapacitor"];
const TIME_STEPS_S = [10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 86400];
const FASTEST_STEP_MS = 0.1;
const MIN_WIDTH = 120;
const LABEL_WIDTH = 54;

class Plot {
  // `range` and `ticks` are in the y axis's own measure, which is the logarithm for step times.
  constructor(id, [start_s, end_s], range, ticks) {
    const holder = byId(id);
    const [width, height] = [Math.max(MIN_WIDTH, holder.clientWidth), holder.clientHeight];
    const [left, right, top, bottom] = [PADDING.left, width - PADDING.right, PADDING.top, height - PADDING.bottom];
    this.x = (time_s) => left + ((right - left) * (Math.min(time_s, end_s) - start_s)) / (end_s - start_s);
    this.y = (value) => bottom - ((bottom - top) * (value - range[0])) / (range[1] - range[0]);
    this.right = right;
    this.root = svg("svg", { width, height });
    if (end_s > 0) {
      this.add("rect", { class: "plan", x: this.x(0), y: top, width: right - this.x(0), height: bottom - top });
      this.add("text", { class: "axis", x: this.x(0) + 4, y: top - 4 }, "plan");
    }
    for (const [value, text] of ticks) {
      this.add("path", { class: text === "0" ? "zero" : "grid", d: `M${left} ${this.y(value)}H${right}` });
      this.add("text", { class: "axis end", x: left - 6, y: this.y(value) + 4 }, text);
    }
    const step_s = TIME_STEPS_S.find((step) => this.x(0) - this.x(-step) >= LABEL_WIDTH) ?? TIME_STEPS_S.at(-1);
    for (let time_s = Math.ceil(start_s / step_s) * step_s; time_s <= end_s; time_s += step_s) {
      const x = this.x(time_s);
      this.add("path", { class: time_s ? "grid" : "now", d: `M${x} ${top}V${bottom + 3}` });
      const atEdge = x > width - LABEL_WIDTH / 2;
      if (atEdge && time_s) break;
      this.add("text", { class: `axis ${atEdge ? "end" : "middle"}`, x, y: height - 4 }, timeLabel(time_s, step_s));
    }
    holder.replaceChildren(this.root);
  }

  add(tag, attributes, ...children) {
    this.root.append(svg(tag, attributes, ...children));
  }

  line(classes, runs, value) {
    this.add("path", { class: `curve ${classes}`, d: runs.map((run) => `M${this.#points(run, value)}`).join("") });
  }

  band(classes, runs, upper, lower) {
    const outline = (run) => `M${this.#points(run, upper)} ${this.#points([...run].reverse(), lower)}Z`;
    this.add("path", { class: classes, d: runs.map(outline).join("") });
  }

  #points(run, value) {
    const known = run.filter((sample) => Number.isFinite(value(sample)));
    const points = known.map((sample) => `${this.x(sample.at_s).toFixed(1)},${this.y(value(sample)).toFixed(1)}`);
    return points.join(" ") || "0,0";
  }
}

function timeLabel(time_s, step_s) {
  if (!time_s) return "now";
  const [size, unit] = step_s < 60 ? [1, "s"] : step_s < 3600 ? [60, "min"] : [3600, "h"];
  return `${time_s > 0 ? "+" : ""}${fixed(time_s / size, 0)} ${unit}`;
}

function roundScale(lowest, highest) {
  const rough = Math.max(highest - lowest, 1e-3) / 5;
  const decade = 10 ** Math.floor(Math.log10(rough));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= rough);
  const ticks = [];
  for (let index = Math.ceil(lowest / step); index <= Math.max(1, Math.ceil(highest / step)); index++) {
    ticks.push([index * step, index ? fixed(index * step, Math.max(0, -Math.floor(Math.log10(step)))) : "0"]);
  }
  return { range: [Math.min(lowest, ticks[0][0]), ticks.at(-1)[0]], ticks };
}

// Split where the controller was not heard, so that no line is drawn through what nobody knows.
function pastRuns(state) {
  const samples = state.history.map((sample) => ({ ...sample, at_s: sample.time_s - state.time_s }));
  const shown = samples.filter((sample) => sample.at_s >= -state.window_s && sample.at_s <= 0);
  const gaps = shown.slice(1).map((sample, index) => sample.at_s - shown[index].at_s);
  const longest_s = Math.max(state.stale_after_s, 5 * ([...gaps].sort((a, b) => a - b)[gaps.length >> 1] ?? 0));
  const runs = [];
  shown.forEach((sample, index) => (!index || gaps[index - 1] > longest_s ? runs.push([sample]) : runs.at(-1).push(sample)));
  return runs;
}

function plannedSamples({ time_s, status }) {
  const plan = status?.plan;
  return (plan?.time_s ?? []).map((from_s, index) => ({
    at_s: Math.max(0, from_s - time_s),
    demand_mw: plan.demand_mw[index],
    served_mw: plan.served_mw[index],
    generator_mw: plan.generator_mw[index],
    storage_mw: plan.storage_mw[index],
    soc: Object.fromEntries(KINDS.map((kind) => [kind, plan.soc[kind]?.[index]])),
  }));
}

// Each planned power holds until the next.
const held = (samples) =>
  samples.flatMap((sample, index) => [sample, { ...sample, at_s: (samples[index + 1] ?? sample).at_s }]);

export function drawCharts(ship, state, unit) {
  const [past, planned] = [pastRuns(state), plannedSamples(state)];
  // In whole tenths of the window, or the axis would breathe as the plan's last block shrinks.
  const tenth_s = state.window_s / 10;
  const ahead_s = Math.min(2 * state.window_s, Math.ceil((planned.at(-1)?.at_s ?? 0) / tenth_s) * tenth_s);
  const span = [-state.window_s, ahead_s];
  const ahead = planned.filter((sample) => sample.at_s <= ahead_s);
  drawPower(span, past, held(ahead), unit);
  drawCharge(span, past, ahead, ship);
  drawSteps([-state.window_s, 0], past, state.status?.timings.deadline_ms || 1000 * state.stale_after_s);
}

function drawPower(span, past, ahead, unit) {
  const value = (name) => (sample) => sample[name] * unit.scale;
  const names = ["demand_mw", "served_mw", "generator_mw", "storage_mw"];
  const values = [...past.flat(), ...ahead].flatMap((sample) => names.map((name) => value(name)(sample)));
  const { range, ticks } = roundScale(1.1 * Math.min(0, ...values), Math.max(0, ...values));
  const plot = new Plot("power-chart", span, range, values.length ? ticks : []);
  for (const [runs, when] of [[past, "past"], [ahead.length ? [ahead] : [], "planned"]]) {
    plot.band(`shed-band ${when}`, runs, value("demand_mw"), value("served_mw"));
    plot.line(`storage ${when}`, runs, value("storage_mw"));
    plot.line(`generation ${when}`, runs, value("generator_mw"));
    plot.line(`served ${when}`, runs, value("served_mw"));
  }
}

// Weighted by capacity, as the curves are.
const floorOf = (units) => sum(units, (unit) => unit.soc_min * unit.capacity_mj) / sum(units, (unit) => unit.capacity_mj);

function drawCharge(span, past, ahead, ship) {
  const kinds = KINDS.filter((kind) => ship.storage.some((unit) => unit.kind === kind));
  for (const kind of KINDS) byId(`key-${kind}`).hidden = !kinds.includes(kind);
  byId("soc-panel").hidden = !kinds.length;
  if (!kinds.length) return;
  const plot = new Plot("soc-chart", span, [0, 1], [0, 25, 50, 75, 100].map((tick) => [tick / 100, String(tick)]));
  const floors = kinds.map((kind) => Math.round(plot.y(floorOf(ship.storage.filter((unit) => unit.kind === kind)))));
  new Set(floors).forEach((y, _, distinct) => {
    plot.add("path", { class: "limit", d: `M${PADDING.left} ${y}H${plot.right}` });
    const place = floors.indexOf(y) ? { class: "axis end", x: plot.right - 4 } : { class: "axis", x: PADDING.left + 4 };
    plot.add("text", { ...place, y: y - 3 }, distinct.size > 1 ? `${kinds[floors.indexOf(y)]} floor` : "floor");
  });
  for (const kind of kinds) {
    plot.line(`${kind} past`, past, (sample) => sample.soc[kind]);
    plot.line(`${kind} planned`, [ahead], (sample) => sample.soc[kind]);
  }
}

// On a log scale, since a usual step is a hundredth of its deadline.
function drawSteps(span, past, deadline_ms) {
  const value = (sample) => Math.log10(Math.max(FASTEST_STEP_MS, sample.step_ms));
  const range = [Math.log10(FASTEST_STEP_MS), Math.max(Math.log10(deadline_ms), ...past.flat().map(value))];
  const ticks = [];
  for (let power = 0; power <= range[1]; power++) ticks.push([power, String(10 ** power)]);
  const plot = new Plot("step-chart", span, range, ticks);
  const y = plot.y(Math.log10(deadline_ms));
  plot.add("path", { class: "limit", d: `M${PADDING.left} ${y}H${plot.right}` });
  plot.add("text", { class: "axis", x: PADDING.left + 4, y: y - 4 }, `deadline ${fixed(deadline_ms, 0)} ms`);
  plot.line("step", past, value);
}
