const slider = document.getElementById("period");

function collectionOf(period) {
  const feature = (type, coordinates, properties) => ({ type: "Feature", geometry: { type, coordinates }, properties });
  const on = new Set(period.on);
  const units = data.units.map((point, index) =>
    feature("Point", point, { role: "unit", index, name: data.names[index], on: on.has(index) }));
  const traffic = period.links.flatMap(([cell, facility]) => [
    feature("Point", data.cells[cell], { role: "traffic", name: "Traffic", facility, served_by: data.names[facility] }),
    feature("LineString", [data.cells[cell], data.units[facility]], { role: "assignment", facility }),
  ]);
  return { ...data.map, features: [...units, ...traffic] };
}

function describePeriod(period) {
  const figure = value => value?.toLocaleString("en", { maximumFractionDigits: 2 }) ?? "none";
  document.getElementById("figures").textContent =
    data.columns.map((column, index) => `${column}: ${figure(period.figures[index])}`).join(" · ");
  document.getElementById("on").textContent = "On: " + (period.on.map(unit => data.names[unit]).join(", ") || "none");
}

const map = AgileoptMap.show(document.getElementById("map"), collectionOf(data.periods[0]), { tiles: data.tiles });
describePeriod(data.periods[0]);
slider.max = data.periods.length - 1;
slider.oninput = () => {
  map.update(collectionOf(data.periods[slider.value]));
  describePeriod(data.periods[slider.value]);
};
