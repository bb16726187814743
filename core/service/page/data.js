// How each file, table and column was read, with the means to correct it and to give what is missing.

import { byId, count, element, menu, notices, textField, words } from "./dom.js";
import { correct, page } from "./state.js";

const IGNORE = "ignore";
const ROLE_NAMES = { lat: "Latitude", lon: "Longitude", id: "ID", [IGNORE]: "Not used" };
let depotMap = null, depotMapOf = null, pickingFor = null;

export function showData() {
  const { reading: { tables, warnings, error }, input, settings, plan } = page.state;
  const clean = tables.length ? "Everything was read without a warning." : "The file has no tables to correct, and reads without a warning.";
  byId("doubts").replaceChildren(
    ...notices("error", error ? [error] : []),
    ...notices("good", error && plan ? ["Your plan and its changes are kept, on the data as it was last read."] : []),
    ...notices("warning", warnings, 6),
    ...notices("good", error || warnings.length ? [] : [clean]),
  );
  Object.assign(byId("accept"), { disabled: Boolean(error), textContent: plan ? "Show the plan" : "Solve" });
  byId("file-list").replaceChildren(
    ...input.files.map(({ name }) => element("span", { className: "file" }, name,
      input.files.length > 1 && element("button", { ariaLabel: `Remove ${name}`, onclick: () => correct("remove_file", name) }, "×"))),
    element("button", { onclick: () => byId("files").click() }, "Add a file"));
  const asked = settings.filter(setting => setting.is_asked);
  byId("asked").hidden = !asked.length;
  byId("asked").firstChild.replaceChildren(...asked.map(settingField));
  byId("options").replaceChildren(...settings.filter(setting => !setting.is_asked).map(settingField));
  byId("tables").replaceChildren(...tables.map(tableCard));
  showDepotMap();
}

function settingField({ name, label, help, is_switch: isSwitch, value }) {
  const set = text => correct("setting", name, { value: text }), onchange = () => set(input.checked ? "true" : "");
  const input = isSwitch
    ? element("input", { name, ariaLabel: label, type: "checkbox", checked: Boolean(value), onchange })
    : textField({ name, ariaLabel: label, value }, set);
  const pick = () => {
    pickingFor = page.state.id;
    showDepotMap();
    byId("depot").scrollIntoView({ block: "center" });
  };
  return element("label", {}, label, input, element("small", { className: "muted" }, help),
    name === "depot" && page.state.places && element("button", { className: "link", onclick: pick }, "Click it on the map"));
}

function showDepotMap() {
  const { id, places, settings } = page.state, depot = settings.find(({ name }) => name === "depot");
  byId("depot").hidden = !places || !(depot.is_asked || pickingFor === id);
  if (byId("depot").hidden) return;
  const onSelect = ({ name }, _, place) => chooseDepot(place, name);
  if (depotMap) depotMap.update(places);
  else depotMap = AgileoptMap.show(byId("depot-map"), places, { onSelect, onClick: chooseDepot, tiles: page.catalogue.tiles });
  if (depotMapOf !== id) {
    depotMap.select(null);
    depotMap.mark(null);
  }
  depotMapOf = id;
}

function chooseDepot(place, name) {
  const { geographic, features } = page.state.places;
  const isOwnName = name && features.filter(({ properties }) => properties.name === name).length === 1;
  const coordinates = geographic ? [place.lat, place.wrap().lng] : [place.lng, place.lat];
  pickingFor = page.state.id;
  depotMap.mark(place);
  correct("setting", "depot", { value: isOwnName ? name : coordinates.map(value => +value.toFixed(6)).join(",") });
}

function roleMenu(roles, role, label, onChoice) {
  const choices = [...new Set([IGNORE, ...roles, role ?? IGNORE])].map(name => [name, ROLE_NAMES[name] ?? words(name)]);
  const onchange = event => onChoice(event.target.value);
  return menu(choices, role ?? IGNORE, { ariaLabel: label, className: role ? "" : "unused", onchange });
}

function tableCard(table) {
  const roles = page.catalogue.problems.find(({ name }) => name === page.state.problem).tables;
  const role = roleMenu(roles, table.role, `Role of the table ${table.name}`, value => correct("table", table.name, { value }));
  const title = element("div", {}, element("h3", {}, table.name), element("p", { className: "muted" }, count(table.rows, "row")));
  const columns = table.columns.map(column => columnCard(table, column));
  return element("div", { className: "card" },
    element("div", { className: "heading" }, title, role),
    columns.length && element("div", { className: "columns" }, columns));
}

function columnCard(table, { header, role, unit, values }) {
  const { reading, input } = page.state, choose = value => correct("column", header, { table: table.role, value });
  const choice = roleMenu(table.roles, role, `Role of ${header} in ${table.name}`, choose);
  choice.disabled = !header || !table.roles.length;
  const isDoubted = reading.warnings.some(text => text.includes(table.origin) && text.includes(`"${header}"`));
  const isChosen = input.columns.some(([owner, own]) => owner === table.role && own === header);
  return element("div", { className: isDoubted ? "column doubted" : "column" },
    element("strong", {}, header || "No header", unit && !header.includes(unit) && ` (${unit})`),
    choice,
    element("small", { className: "muted" }, values.join(" · ")),
    isDoubted && !isChosen && element("button", { onclick: () => choose(role ?? IGNORE) }, "That is right"));
}
