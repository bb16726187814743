// All that the page holds: the server's last word on the open plan, and what is selected. Every view is drawn from it.

import { Refusal, json } from "./client.js";
import { byId, confirmed } from "./dom.js";

export const page = { catalogue: null, state: null, selected: null, form: null, waiting: 0 };
const listeners = { state: [], selection: [], busy: [], access: [] };
const CONSENT = 428, STALE = 409;
let tasks = Promise.resolve();

export const on = (event, listener) => listeners[event].push(listener);
const tell = (event, detail) => listeners[event].forEach(listener => listener(detail));
export const planPath = rest => `plans/${page.state.id}${rest}`;
export const rowOf = id => page.rows?.get(id);

export function setState(state) {
  if (state?.id !== page.state?.id) page.selected = null;
  page.state = state;
  page.form = null; // it was opened for another version
  page.rows = new Map(state?.plan?.board.rows.map(row => [row.id, row]));
  if (!rowOf(page.selected)) page.selected = null;
  tell("state");
}

/** `origin` names the view that the selection came from, which need not scroll to it. */
export function select(id, origin) {
  page.selected = rowOf(id) ? id : null;
  page.form = null;
  tell("selection", origin);
}

/** Take the server's state, if it has a newer one than the page. */
export async function refresh() {
  const seen = page.state, state = seen && await json("GET", planPath(`?unless=${seen.version}`));
  if (state && page.state === seen) setState(state);
}

/** Tasks run one at a time, in the order in which they were asked for. */
export function run(task) {
  page.waiting += 1;
  tell("busy");
  tasks = tasks.then(() => {
    byId("failure").hidden = true;
    return task();
  }).catch(async error => {
    if (error.status === STALE) await refresh().catch(() => {});
    fail(error);
  }).finally(() => {
    page.waiting -= 1;
    tell("busy");
  });
}

export function fail(error) {
  if (error.status === 401) return tell("access");
  if (!(error instanceof Refusal)) reportError(error);
  const text = error instanceof Refusal ? error.message : "Something went wrong on this page. Reload it; your plan is kept.";
  byId("failure").firstChild.textContent = text.charAt(0).toUpperCase() + text.slice(1);
  byId("failure").hidden = false;
}

async function withConsent(send) {
  try {
    setState(await send(false));
  } catch (error) {
    if (error.status !== CONSENT) throw error;
    if (await confirmed(`${error.message}. Start afresh from the new data? Undo would bring it all back.`, "Start afresh")) setState(await send(true));
    else setState(page.state);
  }
}

/** A change names the version on the screen, so a second press after a lost answer cannot count twice. */
export function send(action, row = "", values = {}, { id, version } = page.state) {
  return withConsent(may_discard => json("POST", `plans/${id}/changes`, { version, action, row, values, may_discard }));
}

export function change(action, row, values) {
  const seen = page.state;
  if (!page.waiting) run(() => send(action, row, values, seen));
}

/** A correction states its whole outcome, so it may queue behind another. If it is refused, its control goes back. */
export function correct(action, row, values) {
  run(() => send(action, row, values).catch(error => {
    setState(page.state);
    throw error;
  }));
}

export function formOf(files, part = "input") {
  const form = new FormData();
  for (const file of files) form.append(part, file);
  return form;
}

export function addFiles(files, part) {
  run(() => withConsent(may => json("POST", planPath(`/files?version=${page.state.version}&may_discard=${may}`), formOf(files, part))));
}
