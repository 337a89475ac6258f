// What a controller that only watches would have the crew do.

import { byId, html, setAttribute, setText, show } from "../dom.js";
import { duration } from "../format.js";

// Headings that would say that something was done.
const HEADINGS = [...document.querySelectorAll("[data-advising]")].map((node) => ({
  node,
  usual: node.textContent,
  advising: node.dataset.advising,
}));

export function showAdvice({ status }) {
  const advice = status?.advice;
  byId("watching").hidden = byId("advice-panel").hidden = !advice;
  for (const heading of HEADINGS) setText(heading.node, advice ? heading.advising : heading.usual);
  if (!advice) return;
  const list = byId("advice");
  if (list.children.length !== advice.items.length) list.replaceChildren(...advice.items.map(() => html("li")));
  advice.items.forEach(({ text, urgent, for_s }, place) => {
    setText(list.children[place], `${text} (advised ${duration(for_s)} ago)`);
    setAttribute(list.children[place], "class", urgent ? "urgent" : "");
  });
  byId("no-advice").hidden = advice.items.length > 0;
  show("advice-total", advice.total);
}
