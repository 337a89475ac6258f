// The one-line diagram. It is built once for a ship and a width; an update changes only classes and figures.

import { believedMw, orderText, storageFlow } from "../condition.js";
import { byId, setAttribute, setText, shorten, svg, textWidth } from "../dom.js";
import { percent } from "../format.js";
import { layOut, SOURCE_HEIGHT, TILE } from "./layout.js";
import { allowSelection, isSelected, showSelection } from "./selection.js";

// Below this the text is too small to read, so the diagram scrolls instead.
const MIN_SCALE = 0.78;
const GAUGE_HEIGHT = 26;

const label = (x, y, classes, text = "") => svg("text", { x, y, class: classes }, text);
const breaker = (x, y) => svg("rect", { class: "breaker", x: x - 5, y: y - 5, width: 10, height: 10 });
// For "hand", as against auto. It shows only on a device that is under an order.
const hand = (x, y) =>
  svg("g", { class: "hand" }, svg("rect", { x: x - 7, y: y - 7, width: 14, height: 14, rx: 2 }), label(x, y + 4, "middle", "H"));

export class Diagram {
  #painters = [];
  #picture = null;

  constructor(ship, unit) {
    this.unit = unit;
    const holder = byId("diagram");
    this.width = holder.clientWidth;
    const layout = layOut(ship, this.width);
    this.hint = `${layout.named ? "" : "Each square is a load. "}Select a device to see its figures.`;
    const scale = Math.max(MIN_SCALE, Math.min(1, this.width / layout.width));
    const drawing = svg("svg", {
      viewBox: `0 0 ${layout.width} ${layout.height}`,
      width: Math.floor(layout.width * scale),
      height: Math.ceil(layout.height * scale),
      role: "group",
      "aria-label": "One-line diagram",
    });
    // The keyboard goes through them in this order.
    drawing.append(...layout.buses.flatMap((bus) => bus.sources.map((source) => this.#source(source, layout.busY))));
    drawing.append(...layout.ties.map((tie) => this.#tie(tie)), ...layout.buses.map((bus) => this.#bus(bus, layout)));
    for (const feeder of layout.buses.flatMap((bus) => bus.feeders)) {
      drawing.append(...feeder.loads.map((load) => this.#load(load, feeder, layout)));
    }
    allowSelection(drawing, () => this.update(this.#picture));
    holder.replaceChildren(drawing);
  }

  update(picture) {
    this.#picture = picture;
    for (const paint of this.#painters) paint(picture);
    showSelection(picture, this.unit, this.hint);
  }

  #device(spec, kind, children, paint) {
    const title = svg("title");
    const group = svg("g", { "data-id": spec.id, role: "button" }, title, ...children);
    this.#painters.push((picture) => {
      const device = picture.devices.get(spec.id);
      const isSpareFeed = Boolean(spec.alternate_bus) && Boolean(spec.isSecondFeed) !== Boolean(device.now?.alternate);
      const marks = [device.now?.online === false && "open", device.order && "ordered", isSelected(spec.id) && "selected"];
      setAttribute(group, "class", [kind, isSpareFeed ? "spare" : device.tone, ...marks].filter(Boolean).join(" "));
      setText(title, [`${spec.id}: ${isSpareFeed ? "feed not in use" : device.words}`, orderText(device)].filter(Boolean).join(", "));
      paint(device, isSpareFeed);
    });
    return group;
  }

  #bus(bus, { busY }) {
    const name = label(bus.x + 11, busY + 18, "bus-name");
    const feeders = bus.feeders.map(({ x, bottom }) => `M${x} ${busY}V${bottom}`).join("");
    const backing = svg("rect", { class: "backing", x: bus.x + 7, y: busY + 6, height: 16 });
    const group = svg(
      "g",
      { "data-bus": bus.name },
      svg("path", { class: "wire feeder", d: feeders }),
      svg("path", { class: "bar", d: `M${bus.x} ${busY}h${bus.width}` }),
      backing,
      name,
    );
    let marked;
    this.#painters.push(({ islands, known }) => {
      const island = islands.find(({ buses }) => buses.includes(bus.name));
      setAttribute(group, "class", `bus ${island?.dark ? "fault" : known ? "on" : "silent"}`);
      const mark = busMark(bus.name, island, islands);
      if (mark === marked) return;
      marked = mark;
      setText(name, shorten(bus.name, bus.width - 14 - textWidth(mark, 600), 600) + mark);
      backing.setAttribute("width", textWidth(name.textContent, 600) + 8);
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
      hand(x - 25, y),
    ];
    return this.#device(spec, "source", parts, ({ now, tone, words, atFloor }) => {
      const mw = now && believedMw(now);
      const share = Math.min(1, Math.max(0, now ? (stores ? now.soc : mw / spec.max_mw) : 0));
      const arrow = (now && stores && { charging: "↑ ", discharging: "↓ " }[storageFlow(spec, now)]) || "";
      const usual = stores ? `SoC ${percent(share)}` : words === "unloading" ? words : `${percent(share)} load`;
      const unusual = atFloor ? `${percent(share)}, floor` : tone === "off" ? words : words.toUpperCase();
      setText(figure, now ? arrow + this.unit.text(arrow ? Math.abs(mw) : mw) : "–");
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
      hand(x - 16, overhead ? y + 6 : y),
      overhead ? label(x - 10, y - 5, "end note", name) : label(x, y - 10, "middle note", name),
      figure,
    ];
    return this.#device(spec, "tie", parts, (device) => setText(figure, tieText(device, this.unit, rightward)));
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
    parts.push(hand(left + TILE / 2, y));
    if (named) parts.push(label(left + TILE + 5, y + 4, "name", shorten(spec.id, room)), figure);
    return this.#device(spec, "load", parts, ({ now }, isSpareFeed) => {
      // The part that is still supplied stays grey, so a load cut by half looks half shed.
      const height = now?.reason && !isSpareFeed ? Math.min(TILE - 3, Math.round(TILE * now.served)) : 0;
      setAttribute(level, "y", y + TILE / 2 - height);
      setAttribute(level, "height", height);
      if (named) setText(figure, isSpareFeed ? "⇄" : now ? this.unit.load.number(now.mw) : "–");
    });
  }
}

// There is room for one short word.
function tieText({ now, tone, words }, unit, rightward) {
  if (tone === "silent" || now.state === "failed") return (tone === "silent" ? words : now.state).toUpperCase();
  if (!now.online) return tone === "fault" ? "OPEN" : now.state === "closing" ? words : "open";
  const flow = unit.number(Math.abs(now.mw));
  return !Number(flow) ? flow : now.mw > 0 === rightward ? `${flow} →` : `← ${flow}`;
}

function busMark(name, island, islands) {
  if (island?.dark) return island.failed?.includes(name) ? " FAILED" : " DARK";
  return island && islands.length > 1 ? ` · island ${island.letter}` : "";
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
