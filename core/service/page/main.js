// Chooses the screen by the address, and draws it whenever the server's state arrives.

import { json, setToken } from "./client.js";
import { showData } from "./data.js";
import { byId, keepingFocus } from "./dom.js";
import { createPlan, showHome, showProblems } from "./home.js";
import { showPlan } from "./plan.js";
import { offerSearchTimes, search } from "./search.js";
import { addFiles, change, fail, on, page, refresh, run, setState } from "./state.js";

const POLL_MILLISECONDS = 3000;
let screen;

function show(next) {
  if (next !== screen) window.scrollTo(0, 0);
  screen = next;
  for (const part of document.querySelectorAll("[data-screens]")) part.hidden = !part.dataset.screens.split(" ").includes(screen);
}

function address() {
  const [, id, data] = location.hash.match(/^#\/plans\/(\w+)(\/data)?$/) ?? [];
  return { id, screen: !id ? "home" : data ? "data" : "plan" };
}

async function open() {
  if (!page.catalogue) {
    page.catalogue = await json("GET", "problems");
    showProblems();
    offerSearchTimes();
  }
  const { id } = address();
  try {
    if (id && id === page.state?.id) await refresh();
    else setState(id ? await json("GET", `plans/${id}`) : null);
  } catch (error) {
    if (error.status === 401 || !error.status) throw error;
    history.replaceState(null, "", "#/");
    setState(null);
    fail(error);
  }
  if (!page.state) await showHome();
  draw();
}

function draw() {
  const { state } = page, wanted = address();
  if (wanted.id !== state?.id) return; // another plan is on its way
  show(wanted.screen);
  document.body.dataset.version = state?.version ?? "";
  if (!state) return;
  for (const [name, suffix] of [["data", "/data"], ["plan", ""]]) {
    Object.assign(byId(`to-${name}`), { href: `#/plans/${state.id}${suffix}`, ariaCurrent: name === screen ? "page" : null });
  }
  for (const name of ["undo", "redo"]) {
    Object.assign(byId(name), { disabled: !state[name], title: state[name] ?? "" });
  }
  keepingFocus(screen === "data" ? showData : showPlan);
}

function takeFiles(files) {
  if (!files.length || screen === "access") return;
  if (screen === "home") return createPlan(files);
  addFiles(files);
  location.hash = `#/plans/${page.state.id}/data`;
}

on("state", draw);
on("busy", () => (document.body.ariaBusy = String(page.waiting > 0)));
on("access", () => {
  if (screen === "access") {
    byId("failure").firstChild.textContent = "That is not this server's token.";
    byId("failure").hidden = false;
  }
  show("access");
});
byId("access").onsubmit = event => {
  event.preventDefault();
  setToken(event.target.elements.token.value);
  run(open);
};
byId("failure").lastChild.onclick = () => (byId("failure").hidden = true);
for (const [id, take] of [["files", takeFiles], ["history", files => files.length && addFiles(files, "history")]]) {
  byId(id).onchange = ({ target }) => {
    take([...target.files]);
    target.value = ""; // so that the same file can be chosen again
  };
}
for (const name of ["undo", "redo"]) byId(name).onclick = () => change(name);
// Queued, since a correction that is still being read may refuse the input.
byId("accept").onclick = () => run(async () => {
  if (page.state.reading.error) return;
  history.pushState(null, "", `#/plans/${page.state.id}`);
  draw();
  if (!page.state.plan) await search();
});
for (const name of ["dragover", "dragleave", "drop"]) {
  window.addEventListener(name, event => {
    event.preventDefault(); // or the browser would leave the page for the file
    byId("drop").classList.toggle("over", name === "dragover");
    if (name === "drop") takeFiles([...event.dataTransfer.files]);
  });
}
window.addEventListener("hashchange", () => {
  draw();
  run(open);
});
// Another tab may have changed the plan. A form that is being filled in is left alone; its version still guards it.
const poll = () => page.waiting || page.form || document.hidden || screen === "access" || refresh().catch(() => {});
setInterval(poll, POLL_MILLISECONDS);
document.addEventListener("visibilitychange", poll);

const token = new URLSearchParams(location.hash.slice(1)).get("token");
if (token) {
  setToken(token);
  history.replaceState(null, "", location.pathname);
}
run(open);
