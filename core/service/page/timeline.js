// A row for each van on one axis of time: driving, waiting, service, breaks, windows, lateness and the clock.

import { byId, element, withData } from "./dom.js";
import { page, rowOf, select } from "./state.js";

const MOST_ROWS = 100, WINDOW_LANES = 4;
const LEGEND = ["Driving", "Service", "Waiting", "Break", "Window", "Late"];

export function showTimeline() {
  const { days = [], ticks = [], clock } = page.state.plan?.board ?? {};
  byId("timeline").hidden = ticks.length < 2;
  if (byId("timeline").hidden) return;
  const first = ticks[0][0], last = ticks.at(-1)[0];
  const at = time => 100 * (Math.min(Math.max(time, first), last) - first) / (last - first);
  const placed = (part, start, end) => {
    part.style.left = `${at(start)}%`;
    if (end !== undefined) part.style.width = `${at(end) - at(start)}%`;
    return part;
  };
  const bar = (kind, start, end) => placed(element("i", { className: kind.toLowerCase() }), start, end);

  function marks({ row, label, start, windows = [], lateness }, index) {
    const spans = windows.map(([opens, closes]) => withData(bar("window", opens, closes ?? last), { row }));
    for (const span of spans) span.style.bottom = `${1 + 3 * (index % WINDOW_LANES)}px`;
    const title = `${label}, ${rowOf(row).time}`, tone = rowOf(row).flags?.at(-1)?.[0] ?? "";
    const button = element("button", { className: `call ${tone}`, title, ariaLabel: title, tabIndex: -1, onclick: () => select(row, "timeline") });
    return [...spans, lateness && bar("late", start - lateness, start), placed(withData(button, { row }), start)];
  }

  const lines = days.slice(0, MOST_ROWS).map(({ row, activities, calls }) => withData(element("div", { className: "line" },
    withData(element("button", { className: "name", onclick: () => select(row, "timeline") }, rowOf(row).label), { row }),
    element("div", { className: "track" },
      ticks.map(([time]) => bar("tick", time)),
      activities.map(span => bar(...span)),
      calls.filter(call => call.row).flatMap(marks),
      clock && bar("now", clock[0]))), { van: row }));
  const used = new Set(lines.flatMap(line => [...line.querySelectorAll("i")].map(part => part.className)));
  const legend = LEGEND.filter(kind => used.has(kind.toLowerCase()))
    .map(kind => element("span", {}, element("i", { className: kind.toLowerCase() }), kind));
  const axis = element("div", { className: "track" }, ticks.map(([time, label]) => placed(element("small", {}, label), time)));
  byId("timeline").replaceChildren(element("div", {},
    element("div", { className: "legend" }, clock && element("strong", { id: "clock" }, element("i", { className: "now" }), `Now ${clock[1]}`), legend),
    element("div", { className: "line axis" }, element("span"), axis),
    lines,
    days.length > MOST_ROWS && element("p", { className: "muted" }, `The first ${MOST_ROWS} of ${days.length} vans`)));
}
