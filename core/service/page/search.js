// A search as it runs. The server stores each plan before it sends it, so a stop or a lost connection loses none.

import { call, events } from "./client.js";
import { byId, figure } from "./dom.js";
import { fail, page, planPath, run, setState } from "./state.js";

const SECONDS = [1, 5, 15, 60], DEFAULT_SECONDS = 5;
const CHART = { width: 300, height: 44, margin: 4 };
let stream = null, isStopWanted = false, last = null;

export function offerSearchTimes() {
  const most = page.catalogue.max_time, times = new Set(SECONDS.map(seconds => Math.min(seconds, most)));
  byId("seconds").replaceChildren(...[...times].map(seconds => new Option(`${seconds} s`, seconds)));
  byId("seconds").value = Math.min(DEFAULT_SECONDS, most);
}

export async function search(seconds = +byId("seconds").value) {
  const { id, version, plan } = page.state, history = [];
  const note = text => {
    last = { id, version: page.state.version, text, history };
    showSearch();
  };
  isStopWanted = false;
  showButtons(true);
  note(plan ? "Searching…" : "Searching… A problem's first solve on a machine takes up to a minute more.");
  try {
    for await (const [event, data] of events(planPath(`/stream?version=${version}&time=${seconds}`))) {
      if (event === "started") {
        stream = data.stream;
        if (isStopWanted) await stop();
      } else if (event === "plan") {
        setState(data.state);
        if (data.state.plan.feasible) history.push([data.seconds, data.state.plan.objective]);
        note(`Searching, ${data.seconds.toFixed(1)} of ${seconds} s${gain(history)}`);
      } else {
        const { is_proven: isProven, feasible } = page.state.plan;
        note(`${isProven && feasible ? "Proven optimal" : data.stopped ? "Stopped" : "Finished"} after ${data.seconds.toFixed(1)} s${gain(history)}`);
      }
    }
  } catch (error) {
    note("The search did not finish.");
    throw error;
  } finally {
    stream = null;
    showButtons(false);
  }
}

export const startSearch = seconds => page.waiting || run(() => search(seconds));

async function stop() {
  isStopWanted = true;
  if (!stream) return;
  await call("DELETE", `streams/${stream}`).catch(error => {
    if (error.status !== 404) throw error; // it ended by itself meanwhile
  });
}

function showButtons(isSearching) {
  byId("solve").hidden = isSearching;
  byId("stop").hidden = !isSearching;
  document.body.classList.toggle("searching", isSearching);
}

function gain(history) {
  const first = history[0]?.[1], share = first ? (history.at(-1)[1] - first) / Math.abs(first) : 0;
  const percent = 100 * (page.state.plan.view?.maximizes ? share : -share);
  return percent >= 0.005 ? `: ${figure(+percent.toPrecision(2))}% better than at first` : "";
}

/** A search's status and chart hold only for the version that it ended with. */
export function showSearch() {
  const { id, version, plan, reading } = page.state, isCurrent = last?.id === id && last.version === version;
  byId("status").textContent = isCurrent ? last.text : plan ? `Searched for ${plan.seconds.toFixed(1)} s in all` : "";
  Object.assign(byId("solve"), { textContent: plan?.view ? "Improve" : "Solve", disabled: !plan && Boolean(reading.error) });
  showChart(isCurrent ? last.history : []);
}

/** Draw pairs of seconds and objective as steps. */
function showChart(history) {
  const { width, height, margin } = CHART, values = history.map(([, value]) => value);
  const low = Math.min(...values), span = Math.max(...values) - low;
  const x = time => width * (time - history[0][0]) / (history.at(-1)[0] - history[0][0]);
  const y = value => (span > 1e-9 * Math.abs(low) ? height - margin - (height - 2 * margin) * (value - low) / span : height / 2);
  const points = (history.length > 1 ? history : []).flatMap(([time, value], index) => [[x(time), y(values[index - 1] ?? value)], [x(time), y(value)]]);
  const floor = points.length ? [[points.at(-1)[0], height], [points[0][0], height]] : [];
  byId("chart").querySelector("polyline").setAttribute("points", points.join(" "));
  byId("chart").querySelector("polygon").setAttribute("points", [...points, ...floor].join(" "));
}

byId("solve").onclick = () => startSearch();
byId("stop").onclick = () => stop().catch(fail);
// Or the next screen would wait for the search.
window.addEventListener("hashchange", () => stream && !location.hash.includes(page.state.id) && stop().catch(fail));
