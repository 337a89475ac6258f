// The crew's orders: giving one, and the list of those that stand.

import { orderText } from "../condition.js";
import { button, byId, html, offer, setText, show, syncChildren } from "../dom.js";
import { byWhom } from "../format.js";
import { answer, dialog } from "./dialog.js";
import { send } from "./session.js";

// Each order's name, and what will happen.
const ORDERS = {
  start: ["Start", "It is started, and kept running."],
  stop: ["Stop", "Its load is moved to other sources, and it is kept stopped. It is still the last resort against a blackout."],
  out_of_service: ["Take out of service", "It is unloaded, and never used, not even against a blackout. This is no isolation: lock it off before any work."],
  open: ["Open", "Sets are started on each side as needed, and it opens once it is unloaded."],
  close: ["Close", "It is closed, and kept closed."],
  shed: ["Shed", "It is held at nothing."],
  auto: ["Give back to the controller", "The controller decides for it again."],
};

let offered = new Map();
let devices = new Map();

export const askForOrder = dialog(
  "order",
  (id, order) => {
    offer(byId("order-device"), [...offered.keys()].map((name) => [name]));
    if (id) byId("order-device").value = id;
    offerOrders(order);
  },
  async () => {
    const [device, order] = [byId("order-device").value, byId("order-kind").value];
    const problem = await send("order", { device, order });
    if (!problem) answer(`Accepted for ${device}: ${ORDERS[order][0].toLowerCase()}.`);
    return problem;
  },
);

// Nothing is chosen beforehand, so that a stray Enter orders nothing.
function offerOrders(order = "") {
  const orders = offered.get(byId("order-device").value);
  offer(byId("order-kind"), [["", "Choose…"], ...orders.map((name) => [name, ORDERS[name][0]])]);
  byId("order-kind").value = order;
  explain();
}

function explain() {
  const device = devices.get(byId("order-device").value);
  show("order-now", device ? `Now: ${[device.words, device.vital && "vital", orderText(device)].filter(Boolean).join(" · ")}` : "");
  show("order-meaning", ORDERS[byId("order-kind").value]?.[1] ?? "");
}

export const takesOrders = (id) => offered.has(id);

export const orderButton = (id) =>
  button({ class: "acts operator orders", "aria-label": `Order for ${id}` }, "Order…", () => askForOrder(id));

export function showOrders(ship, { status }, picture) {
  [offered, devices] = [new Map(ship.orders), picture.devices];
  // An older release takes no orders, and one that only watches has none to carry out.
  document.body.classList.toggle("no-orders", !status?.answers || Boolean(status.advice));
  if (byId("order-dialog").open) explain();
  const ordered = [...devices.values()].filter(({ order }) => order);
  byId("orders").hidden = !ordered.length;
  syncChildren(byId("orders-list"), ordered, ({ spec }) => spec.id, standingOrder, (row, { spec, order }) => {
    setText(row.children[0], `${spec.id}: ${order.order.replaceAll("_", " ")}`);
    setText(row.children[1], `${byWhom(order)}${order.done ? "" : ", under way"}`);
  });
}

function standingOrder({ spec: { id } }) {
  const giveBack = button({ class: "acts operator", "aria-label": `Give ${id} back` }, "Auto…", () => askForOrder(id, "auto"));
  return html("li", {}, html("b"), html("span"), giveBack);
}

byId("give-order").addEventListener("click", () => askForOrder());
byId("order-device").addEventListener("change", () => offerOrders());
byId("order-kind").addEventListener("change", explain);
