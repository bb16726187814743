// Each van's stops, and the lists of sites, customers and what is not served. All can be searched.

import { openForm } from "./actions.js";
import { byId, element, flags, withData } from "./dom.js";
import { makeDraggable } from "./drag.js";
import { on, page, rowOf, select } from "./state.js";

const MOST_ROWS = 100; // of a list; the search finds the others
const MOST_CALLS = 400; // past so many, only the selected van lists its stops
const folded = text => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

export function showLists() {
  const { rows = [], lists = [], days = [] } = page.state.plan?.board ?? {}, query = folded(byId("search").value.trim());
  byId("side").hidden = !rows.length;
  const matches = id => folded(`${rowOf(id).label} ${rowOf(id).holder}`).includes(query);
  let room = query || rows.length <= MOST_CALLS ? MOST_CALLS + 2 * days.length : 0;
  const vans = days.map(day => {
    const calls = day.calls.map((call, index) => ({ ...call, index })).filter(({ row }) => !query || (row && matches(row)));
    const isOpen = (room -= calls.length) >= 0 || [day.row, ...day.calls.map(({ row }) => row)].includes(page.selected ?? "");
    return (calls.length || matches(day.row)) && vanCard(day, isOpen ? calls : []);
  });
  const cards = [...lists.map(([title, ids]) => listCard(title, ids.filter(matches))), ...vans].filter(Boolean);
  byId("lists").replaceChildren(...(cards.length ? cards : [element("p", { className: "muted" }, "Nothing has that name.")]));
}

function rowButton(id, ...children) {
  return withData(element("button", { className: "row", onclick: () => select(id === page.selected ? null : id, "lists") }, children), { row: id });
}

function handle(id) {
  if (!rowOf(id).actions?.includes("move")) return null;
  const button = element("button", { className: "handle", ariaLabel: `Move ${rowOf(id).label}`, title: "Drag to another van or position" }, "⠿");
  return makeDraggable(button, rowOf(id).label, place => openForm("move", id, place));
}

function listCard(title, ids) {
  const shown = ids.filter((id, index) => index < MOST_ROWS || id === page.selected);
  const items = shown.map(id => {
    const { label, holder, detail, flags: own } = rowOf(id), site = rowOf(`site:${holder}`) && id.startsWith("customer:");
    return element("li", {}, rowButton(id,
      element("span", { className: "label" }, label), site && element("span", { className: "holder" }, holder),
      flags(own), detail && element("small", {}, detail)), handle(id));
  });
  return ids.length && element("section", { className: "card", ariaLabel: title },
    element("h3", {}, `${title} (${ids.length.toLocaleString("en")})`), element("ul", {}, items),
    shown.length < ids.length && element("p", { className: "muted" }, `Find the other ${(ids.length - shown.length).toLocaleString("en")} by name.`));
}

function vanCard(day, calls) {
  const van = rowOf(day.row), swatch = element("i", { className: "swatch" });
  if (day.route) swatch.style.background = AgileoptMap.colour(day.route - 1);
  const head = rowButton(van.id, element("h3", {}, swatch, van.label), flags(van.flags), van.detail && element("small", {}, van.detail));
  const card = element("section", { className: "card van", ariaLabel: van.label }, head, element("ol", {}, calls.map(callItem)));
  return withData(card, { van: van.id });
}

function callItem({ row, label, times, loads, note, index, is_fixed: isFixed }) {
  const details = [times, loads].filter(Boolean).map(text => element("small", {}, text));
  const lines = [...details, note && element("small", { className: "note" }, note)];
  if (!row) return element("li", { className: "depot" }, element("div", { className: "row" }, element("span", { className: "label" }, label), lines));
  const item = element("li", { className: isFixed ? "passed" : "" },
    rowButton(row, element("b", {}, String(index)), element("span", { className: "label" }, label), element("time", {}, rowOf(row).time), flags(rowOf(row).flags), lines),
    handle(row));
  return isFixed ? item : withData(item, { before: row });
}

byId("search").oninput = () => {
  showLists();
  select(page.selected, "lists");
};
on("selection", origin => {
  const shown = () => [...byId("lists").querySelectorAll("[data-row]")].find(part => part.dataset.row === page.selected);
  if (!page.selected) return;
  if (origin !== "lists") byId("search").value = "";
  if (origin !== "lists" || page.rows.size > MOST_CALLS) showLists();
  // On a phone the list is below the map, which should stay in sight.
  if (origin !== "lists" && byId("lists").scrollHeight > byId("lists").clientHeight) shown()?.scrollIntoView({ block: "center" });
});
