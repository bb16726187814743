const { add } = AgileoptMap;
const chooser = document.getElementById("driver");
const list = document.getElementById("stops");
const map = AgileoptMap.show(document.getElementById("map"), data.map, {
  tiles: data.tiles,
  onSelect: about => about.role === "route" && choose(location.hash = `#${about.route}`),
});

// A link that ends in #3 opens the third driver's route.
function choose(hash) {
  const number = Number(hash.slice(1)), route = data.routes[number - 1];
  chooser.value = route ? number - 1 : "";
  map.select(route ? number : null);
  list.replaceChildren();
  for (const [name, details, link, value] of route?.stops ?? []) {
    const item = Object.assign(add(list, "li"), { value });
    add(item, "strong", name);
    add(item, "span", ` ${details} `).className = "note";
    if (link) Object.assign(add(item, "a", "Navigate"), { href: link, rel: "noreferrer" });
  }
}

data.routes.forEach((route, index) => {
  Object.assign(add(chooser, "option", route.driver), { value: index }).style.color = AgileoptMap.colour(index);
});
chooser.onchange = () => choose(location.hash = chooser.value ? `#${+chooser.value + 1}` : "#all");
choose(location.hash);
