// The header: who decides, the mode and who chose it, and how a pair stands.

import { byId, html, setAttribute, setText, show, showNote, syncChildren } from "../dom.js";
import { byWhom, clock } from "../format.js";

const ROLES = { active: "Active: ", standby: "Standby: " };

export function showHeader({ status, time_s }) {
  const fallback = status.basis === "fallback";
  const expected = status.policy === "rules" && !status.stale;
  const corrected = status.corrections?.corrected_steps;
  const decider = corrected === undefined ? `Optimal · ${status.policy}` : `${status.policy} · ${corrected} corrected`;
  showNote("basis", fallback ? `Fallback: ${status.cause || status.policy}` : decider);
  setAttribute(byId("basis"), "class", `chip live${fallback && !expected ? " warning" : ""}`);
  show("mode", status.mode);
  show("mode-by", status.mode_change ? `set ${byWhom(status.mode_change)}` : "");
  byId("mode-now").hidden = !status.mode;
  show("clock", clock(time_s));
}

export function showPair({ controllers }) {
  byId("pair").hidden = !controllers.length;
  syncChildren(byId("controllers"), controllers, ({ address }) => address, () => html("span"), paintMember);
}

function paintMember(chip, { name, address, role, state, is_well }) {
  setText(chip, `${ROLES[role] ?? ""}${name || address} ${state}`);
  setAttribute(chip, "class", `chip${is_well ? "" : " warning"}`);
  setAttribute(chip, "title", address);
}

// However it wraps, nothing is scrolled to beneath it.
new ResizeObserver(([{ target }]) => {
  document.documentElement.style.scrollPaddingTop = `${target.offsetHeight + 8}px`;
}).observe(document.querySelector("header"));
