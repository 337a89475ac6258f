// How a control asks first, shows its answer, and goes dead with the picture.

import { byId, setText, showNote } from "../dom.js";
import { isFresh } from "../freshness.js";
import { STALE } from "./session.js";

const ANSWER_MS = 8000;
let answerTimer;

// `submit` resolves to what went wrong, or to "". Returns the function that opens the dialog.
export function dialog(name, prepare, submit) {
  const [box, form] = [byId(`${name}-dialog`), byId(`${name}-form`)];
  const error = form.querySelector(".error");
  box.addEventListener("close", () => box.open || form.reset());
  form.addEventListener("change", () => setText(error, ""));
  form.querySelector(".cancel").addEventListener("click", () => box.close());
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    if (form.inert) return;
    const focused = document.activeElement;
    setText(error, "");
    form.inert = true;
    const problem = await submit();
    form.inert = false;
    if (!problem) return box.close();
    focused.focus();
    // It may have been closed while it waited.
    return box.open ? setText(error, problem) : answer(problem, true);
  });
  return (...choices) => {
    setText(error, "");
    prepare(...choices);
    box.showModal();
  };
}

export function answer(text, isProblem = false) {
  showNote("answer", text);
  byId("answer").classList.toggle("problem", isProblem);
  clearTimeout(answerTimer);
  answerTimer = setTimeout(() => showNote("answer", ""), isProblem ? 3 * ANSWER_MS : ANSWER_MS);
}

// Nobody should act on a picture that is out of date, even from a dialog that was already open.
export function enableControls() {
  const isDead = !isFresh();
  for (const control of document.querySelectorAll(".acts")) if (control.disabled !== isDead) control.disabled = isDead;
  for (const note of document.querySelectorAll(".stale-note")) setText(note, isDead ? STALE : "");
}
