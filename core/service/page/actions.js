// The dock: what can be done to the selected row, and the form of an action. The server says which actions there are.

import { json } from "./client.js";
import { byId, element, flags, menu, notices } from "./dom.js";
import { change, on, page, planPath, rowOf, run, select, send } from "./state.js";

const PRICE_DELAY = 250; // milliseconds after the last key
const AXES = { lat: place => place.lat, lon: place => place.wrap().lng, x: place => place.lng, y: place => place.lat };

export function showDock() {
  const row = rowOf(page.selected), actions = page.state.plan?.board.actions;
  byId("dock").hidden = !row;
  if (!row) return;
  const buttons = (row.actions ?? []).map(name => element("button", {
    onclick: () => (actions[name].fields ? openForm(name, row.id) : change(name, row.id)),
  }, actions[name].title));
  byId("dock").replaceChildren(
    dockTitle(row.label, [row.holder, row.time].filter(Boolean).join(" · "), row.flags),
    element("div", { className: "buttons" }, buttons));
}

function dockTitle(label, detail, own) {
  return element("div", { className: "heading" },
    element("div", {}, element("h3", {}, label), detail && element("small", { className: "muted" }, `${detail} `), flags(own)),
    element("button", { type: "button", ariaLabel: "Close", onclick: close }, "×"));
}

function close() {
  const origin = [...byId("lists").querySelectorAll("[data-row]")].find(part => part.dataset.row === page.selected);
  select(null);
  origin?.focus({ preventScroll: true });
}

export function openForm(name, row = "", given = {}) {
  if (page.waiting) return;
  select(row || null, "lists");
  const seen = page.state, { title, verb, fields, has_price: hasPrice } = seen.plan.board.actions[name];
  const inputs = fields.map(field => input(field, row, given)), price = element("div", { id: "price", ariaLive: "polite" });
  const submit = element("button", { className: "primary", disabled: Boolean(hasPrice) }, verb);
  const values = () => Object.fromEntries(inputs.map(one => [one.name, one.value]));
  const hasPlace = fields.some(({ kind }) => kind === "coordinate");
  const form = element("form", { ariaLabel: title },
    dockTitle(row ? `${title}: ${rowOf(row).label}` : title, hasPlace && "Click on the map for its place."),
    element("div", { className: "fields" }, inputs.map((one, index) => element("label", {}, fields[index].label, one))),
    element("div", { className: "outcome" }, price, submit));
  let timer, asked = 0;

  // The button waits for the price of what is in the fields now.
  function askPrice() {
    const turn = ++asked, show = (parts, isAllowed) => {
      if (turn !== asked) return;
      price.replaceChildren(...parts);
      submit.disabled = !isAllowed;
    };
    clearTimeout(timer);
    show([element("p", { className: "muted" }, form.checkValidity() ? "Working out the price…" : "Its price appears here.")], false);
    if (!form.checkValidity()) return;
    timer = setTimeout(() => json("POST", planPath("/price"), { version: seen.version, action: name, row, values: values() }).then(
      found => show([...notices(found.is_possible ? "good" : "error", [found.text]), ...notices("warning", found.cautions, 2)], true),
      error => show(notices("error", [error.message]), error.status !== 422),
    ), PRICE_DELAY);
  }

  form.oninput = ({ target }) => {
    if (target.name === "van") form.elements.before.replaceChildren(...positions(target.value, row).map(([id, label]) => new Option(label, id)));
    if (Object.hasOwn(AXES, target.name)) form.dispatchEvent(new CustomEvent("place", { bubbles: true, detail: typedPlace(values()) }));
    if (hasPrice) askPrice();
  };
  form.onsubmit = event => {
    event.preventDefault();
    if (!page.waiting) run(() => send(name, row, values(), seen));
  };
  page.form = form;
  byId("dock").replaceChildren(form);
  byId("dock").hidden = false;
  if (hasPlace) byId("figure").scrollIntoView({ block: "start" });
  inputs[0].focus({ preventScroll: true });
  if (hasPrice) askPrice();
}

function input({ name, kind = "text", is_required: required = false, value = "", choices }, row, given) {
  const { days } = page.state.plan.board;
  const van = given.van ?? (days.find(day => day.calls.some(call => call.row === row)) ?? days[0])?.row;
  if (kind === "van") return menu(days.map(day => [day.row, rowOf(day.row).label]), van, { name });
  if (kind === "position") return menu(positions(van, row), given.before === row ? undefined : given.before, { name });
  if (kind === "choice") return menu(choices.map(choice => [choice, choice]), undefined, { name });
  const hints = { clock: { placeholder: "9:40" }, number: { inputMode: "decimal" }, span: { inputMode: "decimal" } };
  return element("input", { name, required, value, autocomplete: "off", ...hints[kind] });
}

function typedPlace({ lat, lon, y = lat, x = lon }) {
  const place = [y, x].map(text => parseFloat(text.replace(",", ".")));
  return place.every(Number.isFinite) ? place : null;
}

function positions(van, moved) {
  const { calls } = page.state.plan.board.days.find(({ row }) => row === van);
  const ahead = calls.filter(({ row, is_fixed: isFixed }) => row && row !== moved && !isFixed);
  return [["cheapest", "Where it costs least"], ...ahead.map(({ row, label }) => [row, `Before ${label}`]), ["last", "At the end"]];
}

/** Fill an open form's coordinates from a click on the map. Returns whether it has any. */
export function takePlace(place) {
  const inputs = [...page.form?.elements ?? []].filter(({ name }) => Object.hasOwn(AXES, name));
  for (const one of inputs) one.value = +AXES[one.name](place).toFixed(5);
  inputs[0]?.dispatchEvent(new Event("input", { bubbles: true }));
  return inputs.length > 0;
}

on("selection", showDock);
document.addEventListener("keydown", ({ key }) => key === "Escape" && !byId("dock").hidden && !byId("question").open && close());
