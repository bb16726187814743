const chooser = document.getElementById("driver");
const list = document.getElementById("stops");

function add(parent, tag, text) {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = text;
  return element;
}

function listStops(route) {
  route.stops.forEach(([node, name, details, link, number]) => {
    const item = Object.assign(add(list, "li", ""), { value: number });
    add(item, "strong", name);
    add(item, "span", ` ${details} `).className = "note";
    if (link) Object.assign(add(item, "a", "Navigate"), { href: link, rel: "noreferrer" });
    if (data.depots.includes(node)) return;
    const [x, y] = data.points[node];
    draw("text", { x, y, dx: ".4em", dy: "-.4em", "font-size": Math.max(box[2], box[3]) / 26 }).textContent = number;
  });
}

function showRoutes() {
  const chosen = data.routes[chooser.value];
  const pointsOf = route => route.stops.map(([node]) => data.points[node]);
  map.replaceChildren();
  list.replaceChildren();
  fit(chosen ? pointsOf(chosen) : data.points);
  data.routes.forEach((route, index) => {
    const group = draw("g", { opacity: chosen && route !== chosen ? 0.15 : 1 });
    draw("polyline", { points: pointsOf(route).join(" "), fill: "none", stroke: colour(index), "stroke-width": 2 }, group);
    dots(pointsOf(route), colour(index), data.points.length > 500 ? 4 : 8, group);
    group.onclick = () => choose(location.hash = `#${index + 1}`);
  });
  dots(data.skipped.map(node => data.points[node]), "#b3261e", 6).style.strokeLinecap = "square";
  dots(data.depots.map(node => data.points[node]), "black", 14).style.strokeLinecap = "square";
  if (chosen) listStops(chosen);
}

// A link that ends in #3 opens the third driver's route.
function choose(hash) {
  chooser.value = data.routes[hash.slice(1) - 1] ? hash.slice(1) - 1 : "";
  showRoutes();
}

data.routes.forEach((route, index) => { add(chooser, "option", route.driver).value = index; });
chooser.onchange = () => choose(location.hash = chooser.value ? `#${+chooser.value + 1}` : "#all");
choose(location.hash);
