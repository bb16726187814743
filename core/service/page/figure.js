// The plan's map or picture, the units that are on in a period, the chart of counts, and the first table.

import { takePlace } from "./actions.js";
import { blob } from "./client.js";
import { byId, element } from "./dom.js";
import { change, fail, on, page, planPath, select } from "./state.js";

let map = null, mapOf = null, pictureOf = null, period = 0;

const markPlace = place => map?.mark(place);

function placeTaken(place) {
  if (!takePlace(place)) return false;
  map.leaflet.closePopup();
  return true;
}

export function showFigure() {
  const { id, plan } = page.state, periods = plan?.board.periods ?? [];
  period = id === mapOf ? Math.min(period, Math.max(0, periods.length - 1)) : 0;
  byId("map").hidden = !plan?.view?.map;
  byId("periods").hidden = !periods.length;
  if (periods.length) showPeriods(periods);
  if (plan?.view?.map) showMap();
  mapOf = id;
  markPlace(null);
  showPicture();
}

function showMap() {
  const inPeriod = feature => (Array.isArray(feature.properties.on)
    ? { ...feature, properties: { ...feature.properties, on: feature.properties.on[period] } } : feature);
  const whole = page.state.plan.view.map, collection = { ...whole, features: whole.features.map(inPeriod) };
  const onClick = place => placeTaken(place) || select(null, "map");
  const onSelect = (_, id, place) => placeTaken(place) || select(id, "map");
  if (map) map.update(collection);
  else map = AgileoptMap.show(byId("map"), collection, { onSelect, onClick, tiles: page.catalogue.tiles });
  map.select(page.selected, mapOf === page.state.id); // other data needs a view of its own
}

function showPeriods(periods) {
  const label = element("strong"), units = element("p", { id: "units-on" });
  const describe = () => {
    label.textContent = periods[period].label;
    units.textContent = `On: ${periods[period].on.join(", ") || "none"}`;
  };
  const oninput = ({ target }) => {
    period = +target.value;
    describe();
    if (page.state.plan.view.map) showMap();
  };
  byId("periods").replaceChildren(label, element("input", { type: "range", ariaLabel: "Period", max: periods.length - 1, value: period, oninput }), units);
  describe();
}

function showPicture() {
  const { id, version, plan } = page.state, wanted = `${id} ${version}`, picture = byId("picture");
  if (pictureOf === wanted) return;
  picture.hidden = true;
  if (page.waiting || plan?.view?.map || !plan?.view?.forms.includes("png")) return;
  pictureOf = wanted;
  blob("GET", planPath(`/output/png?version=${version}`)).then(image => {
    if (`${page.state?.id} ${page.state?.version}` !== wanted) return;
    URL.revokeObjectURL(picture.src);
    Object.assign(picture, { src: URL.createObjectURL(image), hidden: false });
  }, fail);
}

export function showCounts() {
  const choices = page.state.plan?.board.choices ?? [], most = Math.max(...choices.map(({ objective }) => objective ?? 0));
  byId("counts").hidden = !choices.length;
  if (!choices.length) return;
  const bars = choices.map(({ count, objective, text, is_shown: isShown }) => {
    const bar = element("i"), label = `${count} sites: ${text}`;
    bar.style.height = `${objective && 100 * objective / most}%`;
    const figure = objective?.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 }) ?? text;
    const onclick = () => change("choose", "", { value: String(count) });
    return element("button", { ariaLabel: label, title: label, ariaPressed: String(isShown), disabled: objective === null, onclick },
      element("span", {}, element("small", {}, figure), bar), String(count));
  });
  byId("counts").replaceChildren(
    element("h3", {}, `${page.state.plan.view.facts[0][0]} by number of sites`), element("div", { className: "bars" }, bars));
}

/** A plan that has lists of its own needs no table. */
export function showTable() {
  const { plan } = page.state;
  byId("overview").hidden = !plan?.view || plan.board.rows.length > 0;
  if (byId("overview").hidden) return;
  const { title, columns, rows, row_count: total } = plan.view.table;
  const kinds = columns.map((_, index) => (rows.every(row => /^[-\d.,:e+]*$/.test(row[index])) ? "number" : ""));
  const cells = (tag, row) => row.map((text, index) => element(tag, { className: text.length > 30 ? "long" : kinds[index] }, text));
  const body = rows.map(row => element("tr", {}, cells("td", row)));
  const table = element("table", {}, element("thead", {}, element("tr", {}, cells("th", columns))), element("tbody", {}, body));
  byId("overview").replaceChildren(
    element("h3", {}, total > rows.length ? `${title}: the first ${rows.length} of ${total}` : title),
    element("div", { className: "scroller", tabIndex: 0 }, table));
}

byId("dock").addEventListener("place", ({ detail }) => markPlace(detail));
on("busy", () => page.state && !byId("workspace").hidden && showPicture());
on("selection", origin => {
  markPlace(null);
  if (!byId("map").hidden) map.select(page.selected, origin === "map" || !page.selected);
});
