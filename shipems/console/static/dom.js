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

export function showNote(id, text) {
  byId(id).hidden = !text;
  show(id, text ?? "");
}

// Each item keeps its own node, so that focus stays put, and a button still means what it did when it was pressed.
export function syncChildren(parent, items, keyOf, make, paint) {
  const keys = items.map(keyOf);
  const wanted = new Set(keys);
  for (const node of [...parent.children]) if (!wanted.has(node.dataset.key)) node.remove();
  const nodes = new Map([...parent.children].map((node) => [node.dataset.key, node]));
  items.forEach((item, place) => {
    const node = nodes.get(keys[place]) ?? make(item);
    setAttribute(node, "data-key", keys[place]);
    if (parent.children[place] !== node) parent.insertBefore(node, parent.children[place] ?? null);
    paint?.(node, item);
  });
}

// `choices` are [value, text]. The one that was chosen stays so, if it is still there.
export function offer(select, choices) {
  const chosen = select.value;
  select.replaceChildren(...choices.map(([value, text = value]) => html("option", { value }, text)));
  if (choices.some(([value]) => value === chosen)) select.value = chosen;
}

export function button(attributes, text, onClick) {
  const node = html("button", { type: "button", ...attributes }, text);
  node.addEventListener("click", onClick);
  return node;
}
