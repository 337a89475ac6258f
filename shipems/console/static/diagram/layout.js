// Where everything stands in the one-line diagram: buses in a row, sources above, loads below.

import { textWidth } from "../dom.js";

export const SOURCE_HEIGHT = 104;
export const TILE = 12;
const SOURCE_WIDTH = 84;
const MIN_BUS_WIDTH = 120;
const TIE_GAP = 58;
const MARGIN = 4;
const LANE_HEIGHT = 22;
const RISER_PITCH = 10;
const NAMED = { minWidth: 140, usualWidth: 200, besideName: 80, rowHeight: 16, maxRows: 16 };
const TILED = { width: 24, rowHeight: 15 };

// Depth first from an end, so that most lines join neighbours.
export function orderBuses(ship) {
  const neighbours = new Map(ship.buses.map((bus) => [bus, []]));
  for (const line of ship.lines) {
    neighbours.get(line.from_bus).push(line.to_bus);
    neighbours.get(line.to_bus).push(line.from_bus);
  }
  const byName = (one, other) => one.localeCompare(other, "en", { numeric: true });
  const isEnd = (bus) => neighbours.get(bus).length === 1;
  const order = new Set();
  const visit = (bus) => {
    if (order.has(bus)) return;
    order.add(bus);
    neighbours.get(bus).sort(byName).forEach(visit);
  };
  [...ship.buses].sort((one, other) => isEnd(other) - isEnd(one) || byName(one, other)).forEach(visit);
  return [...order];
}

export function layOut(ship, available) {
  const buses = orderBuses(ship).map((name) => ({
    name,
    sources: [...ship.generators, ...ship.storage].filter((source) => source.bus === name),
    // A load with a second feed stands under both of its buses.
    loads: [
      ...ship.loads.filter((load) => load.bus === name),
      ...ship.loads.filter((load) => load.alternate_bus === name).map((load) => ({ ...load, isSecondFeed: true })),
    ],
    risers: { left: 0, right: 0 },
  }));
  const ties = routeTies(ship.lines, buses);
  const lanes = Math.max(0, ...ties.map((tie) => (tie.lane ?? -1) + 1));
  const busY = lanes * LANE_HEIGHT + (lanes ? 8 : 0) + SOURCE_HEIGHT;
  const width = placeBuses(buses, available);
  for (const tie of ties) placeTie(tie, busY, lanes);
  const named = buses.every((bus) => Math.ceil(bus.loads.length / namedColumns(bus)) <= NAMED.maxRows);
  for (const bus of buses) {
    placeSources(bus);
    placeLoads(bus, busY + 28, named);
  }
  const height = Math.max(busY + 30, ...buses.flatMap((bus) => bus.feeders.map((feeder) => feeder.bottom + 12)));
  return { buses, ties, busY, width, height, named };
}

// One line between neighbours lies along the bars. Any other goes over the top, in the lowest free lane.
function routeTies(lines, buses) {
  const place = new Map(buses.map((bus, index) => [bus.name, index]));
  const ties = lines.map((spec) => {
    const [from, to] = [place.get(spec.from_bus), place.get(spec.to_bus)];
    const [first, last] = [Math.min(from, to), Math.max(from, to)];
    return { spec, first, last, left: buses[first], right: buses[last], rightward: from < to };
  });
  const [joined, lanes] = [new Set(), []];
  for (const tie of ties.sort((one, other) => one.last - one.first - (other.last - other.first))) {
    if (tie.last - tie.first === 1 && !joined.has(tie.first)) {
      joined.add(tie.first);
      continue;
    }
    const free = lanes.findIndex((lane) => lane.every((other) => other.last <= tie.first || other.first >= tie.last));
    tie.lane = free < 0 ? lanes.push([]) - 1 : free;
    lanes[tie.lane].push(tie);
    tie.slots = [tie.left.risers.right++, tie.right.risers.left++];
  }
  return ties;
}

function placeBuses(buses, available) {
  const needs = buses.map((bus) =>
    Math.max(MIN_BUS_WIDTH, bus.sources.length * SOURCE_WIDTH + (bus.risers.left + bus.risers.right) * RISER_PITCH),
  );
  const fixed = 2 * MARGIN + (buses.length - 1) * TIE_GAP;
  const spare = Math.max(0, available - fixed - needs.reduce((total, need) => total + need));
  const loads = buses.reduce((total, bus) => total + bus.loads.length, 0);
  let x = MARGIN;
  buses.forEach((bus, index) => {
    bus.x = x;
    bus.width = Math.floor(needs[index] + (spare * bus.loads.length) / loads);
    x += bus.width + TIE_GAP;
  });
  // Loads may hang out under the gap that follows their bus.
  for (const bus of buses) bus.reach = bus.width + (bus === buses.at(-1) ? 0 : TIE_GAP - 16);
  return x - TIE_GAP + MARGIN;
}

function placeTie(tie, busY, lanes) {
  const [start, end] = [tie.left.x + tie.left.width, tie.right.x];
  if (tie.lane === undefined) {
    Object.assign(tie, { x: (start + end) / 2, y: busY, path: `M${start} ${busY}H${end}`, room: TIE_GAP - 4 });
    return;
  }
  const [up, down] = [start - 4 - tie.slots[0] * RISER_PITCH, end + 4 + tie.slots[1] * RISER_PITCH];
  const y = (lanes - tie.lane) * LANE_HEIGHT - 2;
  Object.assign(tie, { x: (up + down) / 2, y, path: `M${up} ${busY}V${y}H${down}V${busY}`, room: 120 });
}

function placeSources(bus) {
  const left = bus.x + bus.risers.left * RISER_PITCH;
  const room = (bus.width - (bus.risers.left + bus.risers.right) * RISER_PITCH) / bus.sources.length;
  bus.sources = bus.sources.map((spec, index) => ({ spec, room, x: Math.round(left + (index + 0.5) * room) }));
}

const wholeWidth = (bus) => NAMED.besideName + Math.max(0, ...bus.loads.map((load) => textWidth(load.id)));

// Few enough to show each name whole, unless that would take too many rows.
function namedColumns(bus) {
  const wanted = Math.max(Math.floor(bus.reach / wholeWidth(bus)), Math.ceil(bus.loads.length / NAMED.maxRows));
  return Math.max(1, Math.min(wanted, Math.floor(bus.reach / NAMED.minWidth)));
}

function placeLoads(bus, top, named) {
  const most = named ? namedColumns(bus) : Math.floor(bus.width / TILED.width);
  const rows = Math.ceil(bus.loads.length / most);
  const width = named ? Math.min(Math.max(NAMED.usualWidth, wholeWidth(bus)), bus.reach / most) : bus.width / most;
  const rowHeight = named ? NAMED.rowHeight : TILED.rowHeight;
  bus.feeders = [];
  for (let first = 0; first < bus.loads.length; first += rows) {
    const x = Math.round(bus.x + 4 + bus.feeders.length * width);
    const loads = bus.loads.slice(first, first + rows).map((spec, row) => ({ spec, y: top + row * rowHeight + 6 }));
    bus.feeders.push({ x, width, loads, rowHeight, bottom: loads.at(-1).y });
  }
}
