// The plan's screen: its figures, what the last step changed, its cautions, and its files.

import { openForm, showDock } from "./actions.js";
import { blob } from "./client.js";
import { byId, element, notices, save, textField } from "./dom.js";
import { showCounts, showFigure, showTable } from "./figure.js";
import { showLists } from "./lists.js";
import { showSearch, startSearch } from "./search.js";
import { change, correct, on, page, planPath, run } from "./state.js";
import { showTimeline } from "./timeline.js";

const FORMS = {
  xlsx: "Workbook", html: "Report", csv: "Table", geojson: "Map for GIS", gpx: "Routes for GPS", kml: "Google Earth",
  png: "Picture", svg: "Drawing", json: "Full result", sol: "Benchmark format",
};
const SHOWN_GROUPS = 6, SHOWN_ENTRIES = 3, LONGER_SECONDS = 15;
let seen;

export function showPlan() {
  const { plan } = page.state, view = plan?.view, board = plan?.board;
  const [[name, objective], ...facts] = view?.facts ?? [["Plan", plan ? "None is possible" : "Not made yet"]];
  const isPartial = view && !plan.feasible;
  byId("objective-name").textContent = name + (isPartial ? " (breaks a rule)" : "");
  byId("objective").textContent = view && plan.objective === null ? "None found yet" : objective;
  byId("about").hidden = byId("files-out").hidden = !view;
  byId("title").textContent = view?.title ?? "";
  byId("facts").replaceChildren(...facts.filter(([label]) => label !== "Search")
    .flatMap(([label, value]) => [element("dt", {}, label), element("dd", {}, value)]));
  byId("downloads").replaceChildren(...(view?.forms ?? []).map(downloadButton));
  byId("tools").replaceChildren(
    ...(board?.tools ?? []).map(action => element("button", { onclick: () => openForm(action) }, board.actions[action].title)));
  // The figure is last, since a map is fitted to the room that the others leave.
  for (const show of [showSearch, showDifference, showCautions, showForesight, showCounts, showTimeline, showTable, showLists, showDock, showFigure]) show();
  markSelection();
}

function downloadButton(form, index) {
  const path = planPath(`/output/${form}?version=${page.state.version}`), name = `${page.state.problem}-plan.${form}`;
  const onclick = () => page.waiting || run(async () => save(await blob("GET", path), name));
  return element("button", { className: index ? "" : "primary", onclick }, FORMS[form] ?? form, element("small", {}, ` .${form}`));
}

function showDifference() {
  const { difference, undo } = page.state;
  Object.assign(byId("changed"), { hidden: !difference, className: difference?.is_bad ? "card bad" : "card" });
  if (!difference) return;
  const lines = difference.groups.map(([what, entries]) => {
    const title = element("strong", {}, `${what}: `);
    if (entries.length <= SHOWN_ENTRIES) return element("li", {}, title, entries.join(", "));
    return element("li", {}, element("details", {}, element("summary", {}, title, String(entries.length)), entries.map(text => element("div", {}, text))));
  });
  const rest = lines.splice(SHOWN_GROUPS);
  byId("changed").replaceChildren(element("div", {},
    element("h2", {}, "What changed"), element("p", { className: "muted" }, undo), element("p", { id: "headline" }, difference.headline),
    element("ul", {}, lines),
    rest.length && element("details", {}, element("summary", {}, `${rest.length} more`), element("ul", {}, rest))));
  // On a phone it would be out of sight. Someone who works down a list is taken there only for bad news.
  const isNews = page.waiting && seen !== page.state.version && !document.body.classList.contains("searching");
  if (isNews && (difference.is_bad || !page.selected)) byId("changed").scrollIntoView({ block: "nearest" });
  seen = page.state.version;
}

function showCautions() {
  const { id, plan, reading } = page.state;
  const withLink = (kind, text, label) => element("p", { className: `notice ${kind}` }, `${text} `,
    element("a", { href: `#/plans/${id}/data`, onclick: () => (byId("all-settings").open = true) }, label));
  const seconds = Math.min(LONGER_SECONDS, page.catalogue.max_time);
  const longer = element("p", { className: "notice error" }, "No plan that keeps every rule has been found yet. ",
    element("button", { onclick: () => startSearch(seconds) }, `Search for ${seconds} s`));
  byId("cautions").replaceChildren(element("div", {},
    reading.error && withLink("error", plan ? "Your last correction cannot be read, so this plan is of the data before it." : "The data cannot be read yet.", "Show the data"),
    plan?.view && !plan.feasible && longer,
    notices("error", plan?.violations ?? []), notices("warning", plan?.warnings ?? []),
    plan?.assumption && withLink("plain", plan.assumption, "Change the speed")));
}

function showForesight() {
  const { takes_history: takesHistory, history, period } = page.state;
  const minutes = textField({ name: "period", value: period }, value => correct("period", "", { value }));
  const parts = history
    ? [element("p", {}, `Looking ahead with ${history}.`), element("label", {}, "Minutes between decisions", minutes),
      element("button", { onclick: () => change("remove_history") }, "Stop looking ahead")]
    : [element("p", { className: "muted" }, "With a table of earlier days' orders, the plan says which vans should leave now."),
      element("button", { onclick: () => byId("history").click() }, "Add past orders")];
  byId("foresight").replaceChildren(...(takesHistory ? parts : []));
}

function markSelection() {
  for (const part of document.querySelectorAll("[data-row]")) {
    const isSelected = part.dataset.row === page.selected;
    part.classList.toggle("selected", isSelected);
    if (part.tagName === "BUTTON") part.ariaPressed = String(isSelected);
  }
}

on("selection", markSelection);
