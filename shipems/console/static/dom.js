// Every name reaches the page as a text node or an attribute, never as markup.

export const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// Most of hundreds of loads do not change between updates, and a write would cost a layout.
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export const show = (id, text) => setText(byId(id), text);

export function setAttribute(node, name, value) {
  if (node.getAttribute(name) !== String(value)) node.setAttribute(name, value);
}

const ruler = document.createElement("canvas").getContext("2d");

export function textWidth(text, weight = 400) {
  ruler.font = `${weight} 12px ${getComputedStyle(document.body).fontFamily}`;
  return ruler.measureText(text).width;
}

// Cut from the middle: names often differ only at their ends.
export function shorten(text, width, weight = 400) {
  const letters = [...text];
  let shown = text;
  for (let keep = Math.min(letters.length - 1, 60); keep > 2 && textWidth(shown, weight) > width; keep--) {
    shown = `${letters.slice(0, Math.ceil(keep / 2)).join("")}…${letters.slice(-Math.floor(keep / 2)).join("")}`;
  }
  return shown;
}
