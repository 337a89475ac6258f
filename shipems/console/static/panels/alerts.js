// The alerts, in the controller's order, each fault with what follows from it underneath.

import { answer } from "../controls/dialog.js";
import { send } from "../controls/session.js";
import { button, byId, html, setAttribute, setText, show, syncChildren } from "../dom.js";
import { clock, count } from "../format.js";

const PRIORITIES = ["alarm", "warning", "caution"];
// Beyond this many, those that follow are folded away.
const FOLLOWERS_SHOWN = 4;

const rank = (alert) => PRIORITIES.indexOf(alert.priority);
const isInForce = (alert) => !alert.cleared;

// A group is as urgent as the most urgent thing in it that still holds.
function grouped(alerts) {
  const listed = alerts.map((alert) => ({ cleared: alert.cleared_s !== null, ...alert }));
  const groups = new Map(listed.filter(({ follows }) => !follows).map((head) => [head.id, { head, followers: [] }]));
  for (const alert of listed) groups.get(alert.follows)?.followers.push(alert);
  return [...groups.values()].map(({ head, followers }) => {
    const all = [head, ...followers];
    const holds = all.some(isInForce);
    const priority = PRIORITIES[Math.min(...(holds ? all.filter(isInForce) : all).map(rank))];
    followers.sort((one, other) => one.cleared - other.cleared || rank(one) - rank(other));
    return { head, followers, holds, priority, waits: all.some(({ acknowledged }) => !acknowledged) };
  });
}

export function showAlerts({ status, own_alerts }) {
  const groups = grouped([...(status.alerts ?? []), ...own_alerts]);
  syncChildren(byId("alarms"), groups, ({ head }) => head.id, makeGroup, paintGroup);
  byId("no-alerts").hidden = groups.length > 0;
  showCounts(groups);
  showMore();
}

// They stay in the header wherever the page is scrolled to.
function showCounts(groups) {
  const chips = PRIORITIES.map((priority) => {
    const own = groups.filter((group) => group.priority === priority);
    return { priority, holding: own.filter(({ holds }) => holds).length, waiting: own.filter(({ waits }) => waits).length };
  }).filter(({ holding, waiting }) => holding || waiting);
  const make = () => button({}, "", () => byId("alarms-panel").scrollIntoView({ block: "center" }));
  syncChildren(byId("alarm-count"), chips, ({ priority }) => priority, make, (chip, { priority, holding, waiting }) => {
    setText(chip, holding ? count(holding, priority) : count(waiting, `cleared ${priority}`));
    setAttribute(chip, "class", `chip ${priority}${holding ? "" : " cleared"}${waiting ? " waits" : ""}`);
  });
  const waiting = groups.filter(({ waits }) => waits).length;
  show("alerts-waiting", waiting ? `${waiting} to acknowledge` : "");
}

// A list that scrolls must say that there is more.
function showMore() {
  const list = byId("alarms");
  const { top, bottom } = list.getBoundingClientRect();
  const boxes = [...list.children].map((group) => group.getBoundingClientRect());
  const above = boxes.filter((box) => box.top < top - 1).length;
  const below = boxes.filter((box) => box.bottom > bottom + 1).length;
  byId("more-alerts").hidden = !above && !below;
  show("more-alerts", [above && `▲ ${above} above`, below && `▼ ${below} more below`].filter(Boolean).join(" · "));
}

const line = (tag) => html(tag, { class: "what" }, html("span", { class: "priority" }), html("span", { class: "text" }), html("span", { class: "times" }));
const sentence = (name, heading) => html("p", { class: name }, html("span", {}, heading), html("span"));
const guidance = () => [sentence("doing", "Controller"), sentence("advice", "Watch")];

function makeGroup({ head: { id } }) {
  const acknowledge = button({ class: "acts operator acknowledge" }, "Acknowledge", async ({ detail }) => {
    // The second half of a double click would land on the alert that has moved up.
    if (detail > 1) return;
    const problem = await send("acknowledge", { id });
    if (problem) answer(problem, true);
  });
  const rest = html("details", { class: "rest" }, html("summary"), html("ul"));
  return html("li", {}, html("div", { class: "head" }, acknowledge, line("div"), ...guidance()), html("ul", { class: "followers" }), rest);
}

function paintGroup(node, { head, followers, holds, priority, waits }) {
  const [top, first, rest] = node.children;
  setAttribute(node, "class", `${priority} ${holds ? "holds" : "cleared"} ${waits ? "waits" : "acknowledged"}`);
  paintAlert(top, head);
  top.firstChild.hidden = !waits;
  setAttribute(top.firstChild, "aria-label", `Acknowledge: ${head.text}`);
  const shown = followers.length > FOLLOWERS_SHOWN ? FOLLOWERS_SHOWN - 1 : FOLLOWERS_SHOWN;
  const make = () => html("li", {}, html("details", {}, line("summary"), ...guidance()));
  syncChildren(first, followers.slice(0, shown), ({ id }) => id, make, paintAlert);
  syncChildren(rest.lastChild, followers.slice(shown), ({ id }) => id, make, paintAlert);
  rest.hidden = followers.length <= shown;
  setText(rest.firstChild, `and ${followers.length - shown} more that follow from it`);
}

function paintAlert(node, alert) {
  const [priority, text, times] = node.querySelector(".what").children;
  const at = (word, time_s) => (time_s === null ? "" : `${word} ${clock(time_s)}`);
  const isSeen = alert.acknowledged && alert.code && alert.priority !== "caution" && !alert.follows;
  setAttribute(node, "data-state", alert.cleared ? "cleared" : alert.priority);
  setText(priority, alert.priority);
  setText(text, alert.text);
  setText(times, [at("raised", alert.raised_s), alert.cleared && (at("cleared", alert.cleared_s) || "cleared"), isSeen && "acknowledged"].filter(Boolean).join(" · "));
  for (const name of ["doing", "advice"]) {
    const paragraph = node.querySelector(`.${name}`);
    paragraph.hidden = alert.cleared || !alert[name];
    setText(paragraph.lastChild, alert[name] ?? "");
  }
}

byId("alarms").addEventListener("scroll", showMore);
byId("more-alerts").addEventListener("click", () => {
  const list = byId("alarms");
  const atEnd = list.scrollTop + list.clientHeight >= list.scrollHeight - 1;
  list.scrollTop = atEnd ? 0 : list.scrollTop + 0.8 * list.clientHeight;
});
