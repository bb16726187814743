const slider = document.getElementById("period");

function showPeriod() {
  const period = data.periods[slider.value];
  const links = new Map(period.on.map(unit => [unit, []]));
  for (const [cell, unit] of period.links) links.get(unit)?.push(data.cells[cell]);
  map.replaceChildren();
  dots(data.units, "#b8c0cc", 7);
  for (const [unit, cells] of links) {
    const spokes = cells.map(cell => `M${cell}L${data.units[unit]}`).join("");
    draw("path", { d: spokes, stroke: colour(unit), opacity: 0.3 });
    dots(cells, colour(unit), 4);
  }
  for (const unit of period.on) {
    const mark = dots([data.units[unit]], colour(unit), 15);
    mark.classList.add("on");
    draw("title", {}, mark).textContent = data.names[unit];
  }
  const figure = value => value?.toLocaleString("en", { maximumFractionDigits: 2 }) ?? "none";
  document.getElementById("figures").textContent =
    data.columns.map((column, index) => `${column}: ${figure(period.figures[index])}`).join(" · ");
  document.getElementById("on").textContent = "On: " + (period.on.map(unit => data.names[unit]).join(", ") || "none");
}

slider.max = data.periods.length - 1;
slider.oninput = showPeriod;
fit([...data.units, ...(data.cells ?? [])]);
showPeriod();
