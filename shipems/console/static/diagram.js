// The one-line diagram. It is built once for a ship and a width; an update changes only classes and figures.

import { storageFlow } from "./condition.js";
import { byId, setAttribute, setText, shorten, svg, textWidth } from "./dom.js";
import { percent } from "./format.js";
import { layOut, SOURCE_HEIGHT, TILE } from "./layout.js";
import { limitText } from "./sources.js";

// Below this the text is too small to read, so the diagram scrolls instead.
const MIN_SCALE = 0.78;
const GAUGE_HEIGHT = 26;

const label = (x, y, classes, text = "") => svg("text", { x, y, class: classes }, text);
const breaker = (x, y) => svg("rect", { class: "breaker", x: x - 5, y: y - 5, width: 10, height: 10 });

export class Diagram {
  #painters = [];
  #selected = null;
  #picture = null;

  constructor(ship, unit) {
    this.unit = unit;
    const holder = byId("diagram");
    this.width = holder.clientWidth;
    const layout = layOut(ship, this.width);
    this.hint = layout.named ? "" : "Each square is a load. Select one to see its name and figures.";
    const scale = Math.max(MIN_SCALE, Math.min(1, this.width / layout.width));
    const drawing = svg("svg", {
      viewBox: `0 0 ${layout.width} ${layout.height}`,
      width: Math.floor(layout.width * scale),
      height: Math.ceil(layout.height * scale),
      "aria-label": "One-line diagram",
    });
    for (const tie of layout.ties) drawing.append(this.#tie(tie));
    for (const bus of layout.buses) {
      drawing.append(...bus.sources.map((source) => this.#source(source, layout.busY)), this.#bus(bus, layout));
      for (const feeder of bus.feeders) drawing.append(...feeder.loads.map((load) => this.#load(load, feeder, layout)));
    }
    drawing.addEventListener("click", (event) => {
      const id = event.target.closest("[data-id]")?.dataset.id ?? null;
      this.#selected = id === this.#selected ? null : id;
      this.update(this.#picture);
    });
    holder.replaceChildren(drawing);
  }

  update(picture) {
    this.#picture = picture;
    for (const paint of this.#painters) paint(picture);
    const chosen = picture.devices.get(this.#selected);
    byId("detail").hidden = !chosen && !this.hint;
    setText(byId("detail"), chosen ? this.#describe(chosen) : this.hint);
  }

  #describe({ group, spec, now, words, vital }) {
    const power = (group === "loads" ? this.unit.load : this.unit).text;
    const place = group === "lines" ? `from ${spec.from_bus} to ${spec.to_bus}` : `on ${spec.bus}`;
    const facts = [`${spec.id} ${place}`, words, `rated ${power(spec.max_mw ?? spec.rated_mw)}`];
    if (vital) facts.push("vital");
    if (now) facts.push(`measured ${power(now.mw)}`);
    if (now && "demand_mw" in now) facts.push(`demand ${power(now.demand_mw)}`);
    if (now && "setpoint_mw" in now) facts.push(`setpoint ${power(now.setpoint_mw)}`);
    if (now?.meter_fault) facts.push(`believed to deliver ${power(now.delivered_mw)}`);
    if (now?.limit) facts.push(`limit: ${limitText(spec, now, this.unit)}`);
    if (now?.why) facts.push(now.why);
    if (now && "soc" in now) facts.push(`SoC ${percent(now.soc)} (${percent(spec.soc_min)} to ${percent(spec.soc_max)})`);
    return facts.join(" · ");
  }

  #device(spec, kind, children, paint) {
    const title = svg("title");
    const group = svg("g", { "data-id": spec.id }, title, ...children);
    this.#painters.push((picture) => {
      const device = picture.devices.get(spec.id);
      const open = device.now?.online === false ? " open" : "";
      setAttribute(group, "class", `${kind} ${device.tone}${open}${spec.id === this.#selected ? " selected" : ""}`);
      setText(title, `${spec.id}: ${device.words}`);
      paint(device);
    });
    return group;
  }

  #bus(bus, { busY }) {
    const name = label(bus.x + 11, busY + 18, "bus-name");
    const feeders = bus.feeders.map(({ x, bottom }) => `M${x} ${busY}V${bottom}`).join("");
    const [title, darkTitle] = [shorten(bus.name, bus.width - 14, 600), `${shorten(bus.name, bus.width - 56, 600)} DARK`];
    const backing = svg("rect", { class: "backing", x: bus.x + 7, y: busY + 6, height: 16 });
    const group = svg(
      "g",
      { "data-bus": bus.name },
      svg("path", { class: "wire feeder", d: feeders }),
      svg("path", { class: "bar", d: `M${bus.x} ${busY}h${bus.width}` }),
      backing,
      name,
    );
    this.#painters.push(({ dark, known }) => {
      const text = dark.has(bus.name) ? darkTitle : title;
      setAttribute(group, "class", `bus ${dark.has(bus.name) ? "fault" : known ? "on" : "silent"}`);
      if (name.textContent !== text) backing.setAttribute("width", textWidth(text, 600) + 8);
      setText(name, text);
    });
    return group;
  }

  #source({ spec, x, room }, busY) {
    const top = busY - SOURCE_HEIGHT;
    const y = top + 62;
    const stores = "soc_min" in spec;
    const [figure, note] = [label(x, top + 27, "middle figure"), label(x, top + 41, "middle note")];
    const gauge = svg("rect", { class: "level", x: x + 20, width: 5 });
    const parts = [
      svg("rect", { class: "target", x: x - 41, y: top, width: 82, height: SOURCE_HEIGHT - 5, rx: 3 }),
      label(x, top + 13, "middle name", shorten(spec.id, room - 6, 600)),
      figure,
      note,
      svg("path", { class: "wire", d: `M${x} ${y + 14}V${busY}` }),
      ...symbol(spec.kind, x, y),
      svg("rect", { class: "track", x: x + 20, y: y - GAUGE_HEIGHT / 2, width: 5, height: GAUGE_HEIGHT }),
      gauge,
      breaker(x, busY - 15),
    ];
    return this.#device(spec, "source", parts, ({ now, tone, words, atFloor }) => {
      const share = Math.min(1, Math.max(0, now ? (stores ? now.soc : now.mw / spec.max_mw) : 0));
      const arrow = (now && stores && { charging: "↑ ", discharging: "↓ " }[storageFlow(spec, now)]) || "";
      const usual = stores ? `SoC ${percent(share)}` : words === "unloading" ? words : `${percent(share)} load`;
      const unusual = atFloor ? `${percent(share)}, floor` : tone === "off" ? words : words.toUpperCase();
      setText(figure, now ? arrow + this.unit.text(arrow ? Math.abs(now.mw) : now.mw) : "–");
      setText(note, tone === "on" ? usual : unusual);
      setAttribute(gauge, "y", (y + GAUGE_HEIGHT * (0.5 - share)).toFixed(1));
      setAttribute(gauge, "height", (GAUGE_HEIGHT * share).toFixed(1));
    });
  }

  #tie({ spec, x, y, path, lane, room, rightward }) {
    const overhead = lane !== undefined;
    const name = shorten(spec.id, room);
    const figure = overhead ? label(x + 10, y - 5, "figure") : label(x, y + 19, "middle figure");
    const parts = [
      svg("rect", { class: "target", x: x - 27, y: y - 20, width: 54, height: overhead ? 28 : 44, rx: 3 }),
      svg("path", { class: "wire", d: path }),
      breaker(x, y),
      overhead ? label(x - 10, y - 5, "end note", name) : label(x, y - 10, "middle note", name),
      figure,
    ];
    return this.#device(spec, "tie", parts, ({ now, tone, words }) => {
      if (tone === "silent" || !now.online) return setText(figure, words.toUpperCase());
      const flow = this.unit.number(Math.abs(now.mw));
      return setText(figure, !Number(flow) ? flow : now.mw > 0 === rightward ? `${flow} →` : `← ${flow}`);
    });
  }

  #load({ spec, y }, { x, width, rowHeight }, { named }) {
    const left = x + (named ? 7 : 4);
    const box = { x: left, y: y - TILE / 2, width: TILE, height: TILE };
    const level = svg("rect", { class: "level", ...box });
    const figure = label(x + width - 14, y + 4, "end figure");
    const parts = [
      svg("rect", { class: "target", x: x + 1, y: y - rowHeight / 2, width: named ? width - 11 : 18, height: rowHeight }),
      svg("path", { class: "wire feeder", d: `M${x} ${y}H${left}` }),
      svg("rect", { class: "tile", ...box }),
      level,
    ];
    const room = width - TILE - 30 - textWidth(this.unit.load.number(spec.rated_mw));
    if (named) parts.push(label(left + TILE + 5, y + 4, "name", shorten(spec.id, room)), figure);
    return this.#device(spec, "load", parts, ({ now }) => {
      // The part that is still supplied stays grey, so a load cut by half looks half shed.
      const height = now?.reason ? Math.min(TILE - 3, Math.round(TILE * now.served)) : 0;
      setAttribute(level, "y", y + TILE / 2 - height);
      setAttribute(level, "height", height);
      if (named) setText(figure, now ? this.unit.load.number(now.mw) : "–");
    });
  }
}

function symbol(kind, x, y) {
  const letter = { engine: "G", shore: "S" }[kind];
  if (letter) return [svg("circle", { class: "symbol", cx: x, cy: y, r: 14 }), label(x, y + 5, "middle letter", letter)];
  const lower = kind === "battery" ? `M${x - 4} ${y + 3}h8` : `M${x - 9} ${y + 3}h18`;
  return [
    svg("rect", { class: "symbol", x: x - 14, y: y - 14, width: 28, height: 28, rx: 2 }),
    svg("path", { class: "wire", d: `M${x} ${y - 10}v7M${x - 9} ${y - 3}h18${lower}M${x} ${y + 3}v7` }),
  ];
}
