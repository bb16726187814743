// Drags a stop onto a van or a position, by mouse or by touch. A press without a drag, as from a keyboard, names no place.

import { byId, element } from "./dom.js";

const LEAST_PIXELS = 6, EDGE_PIXELS = 70, SCROLL_PIXELS = 12;

/** `onDrop` gets the van, and the stop before which it was dropped. */
export function makeDraggable(handle, label, onDrop) {
  let origin = null, pointer, ghost = null, target = null, wasDragged = false;

  function follow() {
    if (!ghost) return;
    Object.assign(ghost.style, { left: `${pointer.x}px`, top: `${pointer.y}px` });
    const lists = byId("lists"), scrolls = lists.scrollHeight > lists.clientHeight;
    const { top, bottom } = scrolls ? lists.getBoundingClientRect() : { top: EDGE_PIXELS, bottom: innerHeight };
    (scrolls ? lists : window).scrollBy(0, pointer.y < top + EDGE_PIXELS ? -SCROLL_PIXELS : pointer.y > bottom - EDGE_PIXELS ? SCROLL_PIXELS : 0);
    aim();
    requestAnimationFrame(follow);
  }

  function aim() {
    target?.classList.remove("target");
    target = document.elementFromPoint(pointer.x, pointer.y)?.closest("[data-before], [data-van] .depot:last-child, [data-van]");
    target?.classList.add("target");
  }

  function end(isDropped) {
    if (ghost) aim();
    const landed = ghost && isDropped && target;
    target?.classList.remove("target");
    ghost?.remove();
    origin = ghost = target = null;
    if (!landed) return;
    const before = landed.dataset.before ?? (landed.dataset.van ? "cheapest" : "last");
    onDrop({ van: landed.closest("[data-van]").dataset.van, before });
  }

  handle.onpointerdown = event => {
    [origin, wasDragged] = [{ x: event.clientX, y: event.clientY }, false];
    handle.setPointerCapture(event.pointerId);
  };
  handle.onpointermove = ({ clientX: x, clientY: y }) => {
    pointer = { x, y };
    if (!origin || ghost || Math.hypot(x - origin.x, y - origin.y) < LEAST_PIXELS) return;
    [ghost, wasDragged] = [document.body.appendChild(element("div", { className: "ghost" }, label)), true];
    follow();
  };
  handle.onpointerup = () => end(true);
  handle.onlostpointercapture = () => end(false);
  handle.onclick = ({ detail }) => (wasDragged && detail) || onDrop({});
  return handle;
}
