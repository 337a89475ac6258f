// Unlocking, and the changes of mode and of controller.

import { byId, offer, setText, show } from "../dom.js";
import { dialog } from "./dialog.js";
import { isUnlocked, lock, send, unlock } from "./session.js";

let modes = [];
let standby;
let chosen;

const askForToken = dialog("unlock", () => {}, () => unlock(byId("token").value.trim(), byId("operator-name").value.trim()));

const askForMode = dialog(
  "mode",
  () => {
    offer(byId("mode-choice"), modes.map((mode) => [mode]));
    byId("mode-choice").value = byId("mode").textContent;
  },
  () => send("mode", { mode: byId("mode-choice").value }),
);

const askToChangeOver = dialog(
  "changeover",
  // Fixed as the dialog opens, so that a changeover meanwhile does not turn the order round.
  () => show("changeover-to", (chosen = standby).name),
  () => send("changeover", { to: chosen.address }),
);

export function showOperator(ship, state) {
  const unlocked = isUnlocked(state);
  modes = ship.modes;
  standby = state.controllers.find(({ role, is_well }) => role === "standby" && is_well);
  document.body.classList.toggle("unlocked", unlocked);
  byId("read-only").hidden = state.has_token;
  byId("unlock").hidden = !state.has_token || unlocked;
  byId("change-mode").hidden = modes.length < 2;
  byId("change-over").hidden = !standby;
}

async function takeTokenFromAddress() {
  const token = location.hash.match(/^#token=(.+)$/)?.[1];
  if (!token) return;
  // Off the screen, and out of any bookmark.
  history.replaceState(null, "", location.pathname);
  const problem = await unlock(token);
  if (!problem) return;
  askForToken();
  setText(byId("unlock-form").querySelector(".error"), problem);
}

byId("unlock").addEventListener("click", askForToken);
byId("lock").addEventListener("click", lock);
byId("change-mode").addEventListener("click", askForMode);
byId("change-over").addEventListener("click", askToChangeOver);
addEventListener("hashchange", takeTokenFromAddress);
takeTokenFromAddress();
