// Draws a report's GeoJSON with Leaflet, on canvas.
//
//   AgileoptMap.show(element, collection, {onSelect, tiles}) -> {update(collection), select(name), mark(place), leaflet}
//
// A collection may have `geographic: false` for x and y, `streets` (lines of [lon, lat]), `credit` and `units`.
// `update` keeps the view and the streets. `select` takes a feature's id, a place's name, a route's driver or number, or
// null for all. `onSelect` gets the properties and the id of what was clicked, and `onClick` any other place that was.
// `mark` pins a place, or with null none. `tiles` is a URL with {z}, {x} and {y}.
globalThis.AgileoptMap = (() => {
  "use strict";
  const INK = "#1c2430", RED = "#d11507", AMBER = "#d97706", GREY = "#aab3c0";
  const SITE_HUES = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#5b3fa8", "#8c510a", "#56b4e9", "#8a9a00"];
  const MANY_POINTS = 1000, MOST_NUMBERS = 200;
  // In the order of drawing. A kind without a colour takes that of its route or facility.
  const KINDS = {
    assignment: { label: "Served by", shape: "line", weight: 1, opacity: 0.55 },
    route: { label: "Route", shape: "line", weight: 2.5, opacity: 0.85 },
    off: { label: "Off", shape: "dot", radius: 4, colour: GREY },
    stop: { label: "Stop", shape: "dot", radius: 4.5 },
    customer: { label: "Customer", shape: "dot", radius: 4 },
    traffic: { label: "Traffic", shape: "dot", radius: 3 },
    market: { label: "Market", shape: "dot", radius: 6 },
    store: { label: "Store", shape: "square", radius: 6 },
    unit: { label: "On", shape: "square", radius: 7 },
    facility: { label: "Open facility", shape: "square", radius: 7 },
    depot: { label: "Depot", shape: "square", radius: 8, colour: INK },
    risky: { label: "At risk of being late", shape: "dot", radius: 7, colour: AMBER },
    unserved: { label: "Unserved", shape: "cross", radius: 9, colour: RED },
  };
  const UNLISTED = new Set(["role", "name", "driver", "node", "index", "unserved", "on", "facility", "at_risk", "route"]);

  // Hues by the golden angle, leaving red to what is unserved.
  const colour = index => `hsl(${25 + (185 + 118.4 * index) % 310} 70% 38%)`;

  function kindOf({ geometry, properties: about }) {
    if (about.unserved || about.role === "skipped") return "unserved";
    if (about.at_risk) return "risky";
    if (about.role === "unit" && ![about.on].flat().includes(true)) return "off";
    return Object.hasOwn(KINDS, about.role) ? about.role : geometry.type === "Point" ? "stop" : "route";
  }

  // Each site takes the hue whose nearest other site is farthest, so that neighbours differ.
  function siteColours(features) {
    const sites = features.filter(({ properties }) => properties.role === "facility"), members = SITE_HUES.map(() => []);
    return new Map((sites.length > MANY_POINTS ? [] : sites).map(({ geometry: { coordinates: [x, y] }, properties }) => {
      const gaps = members.map(others => Math.min(...others.map(([u, v]) => Math.hypot(u - x, v - y))));
      const chosen = gaps.indexOf(Math.max(...gaps));
      members[chosen].push([x, y]);
      return [properties.index, SITE_HUES[chosen]];
    }));
  }

  const groupOf = about => about.route ? about.route - 1 : about.facility ?? about.index ?? 0;

  function add(parent, tag, text = "") {
    return Object.assign(parent.appendChild(document.createElement(tag)), { textContent: text });
  }

  function paint(context, shape, x, y, radius, fill) {
    context.beginPath();
    if (shape === "square") context.rect(x - radius, y - radius, 2 * radius, 2 * radius);
    else if (shape === "line") context.rect(x - radius, y - 2, 2 * radius, 4);
    else context.arc(x, y, radius, 0, 2 * Math.PI);
    Object.assign(context, { fillStyle: fill, strokeStyle: "white", lineWidth: shape === "cross" ? 2 : 1 });
    context.fill();
    for (const slope of shape === "cross" ? [0.45, -0.45] : []) {
      context.moveTo(x - 0.45 * radius, y - slope * radius);
      context.lineTo(x + 0.45 * radius, y + slope * radius);
    }
    if (radius > 3) context.stroke();
  }

  // Leaflet's canvas has only circles, and colour alone should not tell a depot from a stop.
  const Mark = L.CircleMarker.extend({
    _updatePath() {
      if (!this._renderer._drawing || this._empty()) return;
      const { shape, color, opacity } = this.options, context = this._renderer._ctx;
      context.globalAlpha = opacity;
      paint(context, shape, this._point.x, this._point.y, this._radius, color);
    },
  });

  function describe(about, driver, units = {}) {
    const box = document.createElement("div");
    add(box, "strong", about.name ?? about.driver ?? `Route ${about.route ?? 1}`);
    if (about.name !== undefined && about.route) add(box, "div", driver ?? `Route ${about.route}`);
    for (const [key, value] of Object.entries(about)) {
      if (UNLISTED.has(key) || value === null || value === "") continue;
      const unit = units[{ demand: "load", duration: "time", cost: "money", spent: "money" }[key] ?? key] ?? "";
      const text = typeof value === "number" ? `${value.toLocaleString("en", { maximumFractionDigits: 2 })} ${unit}` : value;
      add(box, "div", `${key[0].toUpperCase()}${key.slice(1).replaceAll("_", " ")}: ${text}`);
    }
    return box;
  }

  // Returns a function from GeoJSON's coordinates, however nested, to Leaflet's. Places on both sides of the
  // antimeridian stay together.
  function projection(points, geographic) {
    const span = values => values.reduce((a, b) => Math.max(a, b), -Infinity) - values.reduce((a, b) => Math.min(a, b), Infinity);
    const eastward = x => x < 0 ? x + 360 : x, xs = points.map(([x]) => x);
    const wraps = geographic && span(xs.map(eastward)) < span(xs) - 1;
    const project = part => typeof part[0] === "number" ? [part[1], wraps ? eastward(part[0]) : part[0]] : part.map(project);
    return project;
  }

  function show(element, first, options = {}) {
    let map, geographic, collection, legend, plan, numbers, streets, credit, pin;
    let drawn = [], selected = null, isFitted = false;

    function create() {
      map?.remove();
      element.classList.add("agileopt-map");
      const frame = geographic ? { minZoom: 0, maxZoom: 19 } : { crs: L.CRS.Simple, minZoom: -50, maxZoom: 40 };
      map = L.map(element, { ...frame, zoomSnap: 0.25, attributionControl: false, renderer: L.canvas({ padding: 0.4, tolerance: 5 }) });
      map.setView([0, 0], 0);
      map.createPane("streets").style.zIndex = 300;
      if (geographic && options.tiles) L.tileLayer(options.tiles, { maxZoom: 19 }).addTo(map);
      const corner = (position, name) =>
        Object.assign(L.control({ position }), { onAdd: () => L.DomUtil.create("div", name) }).addTo(map).getContainer();
      credit = corner("topright", "leaflet-control-attribution");
      legend = corner("bottomleft", "map-legend");
      L.DomEvent.disableClickPropagation(legend);
      if (geographic) L.control.scale({ imperial: false, position: "topright" }).addTo(map);
      const renderer = L.canvas({ pane: "streets", padding: 0.4 });
      streets = L.polyline([], { renderer, color: "#cdd4de", weight: 1.2, interactive: false }).addTo(map);
      [plan, numbers] = [L.featureGroup().addTo(map), L.layerGroup().addTo(map)];
      plan.on("click", event => {
        const layer = event.propagatedFrom;
        if (options.onClick) L.DomEvent.stopPropagation(event);
        explain(layer, layer.getLatLng?.() ?? event.latlng);
        options.onSelect?.(layer.about, layer.id, layer.getLatLng?.() ?? event.latlng);
      });
      map.on("click", ({ latlng }) => options.onClick?.(latlng));
      isFitted = false;
    }

    function explain(layer, place) {
      const route = drawn.find(({ kind, about }) => kind === "route" && about.route === layer.about.route);
      map.openPopup(describe(layer.about, route?.about.driver, collection.units), place, { maxWidth: 220 });
    }

    function fit(layers) {
      if (!layers.length || !element.clientWidth || !element.clientHeight) return;
      const bounds = L.featureGroup(layers).getBounds(), isPoint = bounds.getNorthEast().equals(bounds.getSouthWest(), 0);
      const margins = { paddingTopLeft: [20, 20], paddingBottomRight: [20, 20 + legend.offsetHeight] };
      map.invalidateSize();
      map.fitBounds(bounds, { ...margins, animate: false, maxZoom: geographic ? 17 : isPoint ? 0 : undefined });
      isFitted = true;
    }

    function fillLegend() {
      legend.replaceChildren();
      for (const [kind, { label, shape, colour: own }] of Object.entries(KINDS)) {
        const members = drawn.filter(layer => layer.kind === kind);
        if (!members.length) continue;
        const entry = add(legend, kind === "unserved" ? "button" : "span");
        const symbol = Object.assign(add(entry, "canvas"), { width: 16, height: 16 });
        paint(symbol.getContext("2d"), shape, 8, 8, shape === "dot" ? 5 : 7, own ?? colour(0));
        entry.append(kind === "assignment" ? label : `${label} (${members.length.toLocaleString("en")})`);
        if (kind !== "unserved") continue;
        let turn = 0;
        Object.assign(entry, { type: "button", title: "Show the next one", onclick: () => visit(members[turn++ % members.length]) });
      }
    }

    function visit(layer) {
      map.panTo(layer.getLatLng(), { animate: false });
      explain(layer, layer.getLatLng());
    }

    const selectedRoute = () => selected === null ? undefined : drawn.find(({ id, kind, about }) =>
      id === selected || (kind === "route" && (about.driver === selected || about.route === selected)))?.about.route;

    // Fades all but the selected route, whose stops it numbers. Returns that route's layers.
    function emphasize() {
      const route = selectedRoute(), own = drawn.filter(layer => route && layer.about.route === route);
      for (const layer of drawn) {
        const isFaded = route && layer.about.route && layer.about.route !== route;
        const opacity = isFaded ? 0.12 : KINDS[layer.kind].opacity ?? 1;
        if (opacity !== layer.options.opacity) layer.setStyle({ opacity });
      }
      numbers.clearLayers();
      for (const layer of own.length <= MOST_NUMBERS ? own.filter(one => one.about.stop) : []) {
        const icon = L.divIcon({ html: add(new DocumentFragment(), "span", layer.about.stop), className: "map-number", iconAnchor: [-5, 18] });
        L.marker(layer.getLatLng(), { icon, interactive: false, keyboard: false }).addTo(numbers);
      }
      return own;
    }

    function update(next) {
      collection = next ?? { features: [] };
      const points = collection.features.filter(one => one.geometry.type === "Point").map(one => one.geometry.coordinates);
      const onEarth = collection.geographic ?? points.every(([x, y]) => Math.abs(x) <= 180 && Math.abs(y) <= 90);
      if (onEarth !== geographic) {
        geographic = onEarth;
        create();
      }
      const project = projection(points, geographic), isCrowded = points.length > MANY_POINTS, order = Object.keys(KINDS);
      if (collection.streets) streets.setLatLngs(project(collection.streets));
      const hasOsmTiles = geographic && /openstreetmap/.test(options.tiles);
      credit.textContent = collection.credit ?? (hasOsmTiles ? "© OpenStreetMap contributors" : "");
      const sites = siteColours(collection.features);
      map.closePopup(); // what it tells of may be gone
      drawn = collection.features.map(feature => {
        const kind = kindOf(feature), about = feature.properties, place = project(feature.geometry.coordinates);
        const { shape, radius, weight, opacity = 1, colour: own } = KINDS[kind], color = own ?? sites.get(groupOf(about)) ?? colour(groupOf(about));
        // A line wider than a pixel takes the canvas many times as long.
        const layer = shape === "line"
          ? L.polyline(place, { color, opacity, weight: isCrowded ? 1 : weight, interactive: kind === "route" })
          : new Mark(place, { shape, color, opacity, radius: isCrowded && shape === "dot" ? 2.5 : radius });
        return Object.assign(layer, { id: feature.id, kind, about });
      }).sort((one, other) => order.indexOf(one.kind) - order.indexOf(other.kind));
      plan.clearLayers();
      fillLegend();
      // Other places altogether need another view.
      if (!isFitted || !points.some(point => map.getBounds().pad(5).contains(project(point)))) fit(drawn);
      drawn.forEach(layer => plan.addLayer(layer));
      emphasize();
    }

    function select(name, keepsView = false) {
      selected = name ?? null;
      const route = emphasize(), isMeant = layer => selected !== null && (layer.id ?? layer.about.name) === selected;
      const place = drawn.find(layer => layer.getLatLng && isMeant(layer));
      if (selected === null || !keepsView) map.closePopup();
      if (keepsView) return;
      if (place && (place.id || !route.length)) visit(place);
      else fit(route.length ? route : drawn);
    }

    function mark(place) {
      pin?.remove();
      pin = place && L.marker(place, { icon: L.divIcon({ className: "map-pin", iconSize: [22, 22] }), interactive: false, keyboard: false }).addTo(map);
    }

    update(first);
    new ResizeObserver(() => isFitted ? map.invalidateSize() : fit(drawn)).observe(element);
    return { update, select, mark, get leaflet() { return map; } };
  }

  return { show, colour, add };
})();
