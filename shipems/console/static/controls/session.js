// Requests to the console. The token stays in this tab, and travels only in a header.

import { isFresh, seenAt } from "../freshness.js";

export const STALE = "The picture is out of date, so nothing can be sent until it is fresh.";
const READ_TIMEOUT_MS = 5000;
const ORDER_TIMEOUT_MS = 20000;

let onLock = () => {};
export const watchLock = (listener) => (onLock = listener);

export const isUnlocked = (state) => state.has_token && sessionStorage.getItem("token") !== null;

export async function get(route) {
  const response = await fetch(route, { signal: AbortSignal.timeout(READ_TIMEOUT_MS) });
  if (!response.ok) throw new Error(`${route}: ${response.status}`);
  return response.json();
}

// This and `unlock` resolve to what went wrong, or to "".
export async function send(route, request) {
  if (!isFresh()) return STALE;
  const signed = { ...request, by: sessionStorage.getItem("name"), seen_s: seenAt() };
  return post(route, signed, sessionStorage.getItem("token"));
}

export async function unlock(token, name = "") {
  if (!/^[!-~]+$/.test(token)) return "That is not the operator token.";
  const problem = await post("unlock", {}, token);
  if (problem) return problem;
  sessionStorage.setItem("token", token);
  sessionStorage.setItem("name", name);
  onLock();
  return "";
}

export function lock() {
  sessionStorage.clear();
  onLock();
}

async function post(route, request, token) {
  try {
    const response = await fetch(route, {
      method: "POST",
      headers: { Authorization: `Bearer ${token}`, "Content-Type": "application/json" },
      body: JSON.stringify(request),
      signal: AbortSignal.timeout(ORDER_TIMEOUT_MS),
    });
    if (response.status === 401 && route !== "unlock") lock();
    return response.ok ? "" : await response.text();
  } catch {
    return "The console did not answer, so it is not known whether this was done.";
  }
}
