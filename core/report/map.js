"use strict";
// What the problems' maps share: the data, drawing, and panning and zooming by mouse, finger or button.
const data = JSON.parse(document.getElementById("data").textContent);
const map = document.getElementById("map");
const pointers = new Map();
let box = [0, 0, 1000, 1000];

function colour(index) {
  return `hsl(${(210 + 137.5 * index) % 360} 70% 40%)`;
}

function draw(kind, attributes, parent = map) {
  const shape = document.createElementNS(map.namespaceURI, kind);
  for (const [name, value] of Object.entries(attributes)) shape.setAttribute(name, value);
  return parent.appendChild(shape);
}

// Lines of no length keep their size at any zoom.
function dots(points, stroke, size, parent = map) {
  return draw("path", { d: points.map(point => `M${point}h0`).join(""), stroke, "stroke-width": size }, parent);
}

function show(next) {
  box = next;
  map.setAttribute("viewBox", box.join(" "));
}

function fit(points) {
  const [[left, right], [top, bottom]] = [0, 1].map(axis =>
    points.reduce(([low, high], point) => [Math.min(low, point[axis]), Math.max(high, point[axis])], [1000, 0]));
  const margin = 0.06 * Math.max(right - left, bottom - top, 20);
  show([left - margin, top - margin, right - left + 2 * margin, bottom - top + 2 * margin]);
}

function zoom(factor) {
  const [x, y, width, height] = box;
  show([x + width * (1 - factor) / 2, y + height * (1 - factor) / 2, width * factor, height * factor]);
}

map.addEventListener("pointerdown", event => pointers.set(event.pointerId, event));
for (const ending of ["pointerup", "pointercancel", "pointerleave"]) {
  map.addEventListener(ending, event => pointers.delete(event.pointerId));
}
map.addEventListener("pointermove", event => {
  const before = pointers.get(event.pointerId);
  if (!before) return;
  const other = [...pointers.values()].find(pointer => pointer !== before);
  pointers.set(event.pointerId, event);
  if (other) {
    const apart = pointer => Math.hypot(pointer.clientX - other.clientX, pointer.clientY - other.clientY) || 1;
    return zoom(apart(before) / apart(event));
  }
  const scale = map.getScreenCTM().a;
  show([box[0] - (event.clientX - before.clientX) / scale, box[1] - (event.clientY - before.clientY) / scale, box[2], box[3]]);
});
document.getElementById("closer").onclick = () => zoom(1 / 1.6);
document.getElementById("farther").onclick = () => zoom(1.6);
