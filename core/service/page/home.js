// The first screen: a new plan from files, and the earlier plans.

import { blob, call, json } from "./client.js";
import { byId, confirmed, element, save, words } from "./dom.js";
import { formOf, page, run } from "./state.js";

const PROBLEMS = {
  vrp: ["Delivery routes", "Which vehicle visits which stops, and when"],
  uflp: ["Sites to open", "Which warehouses or facilities serve whom"],
  ocvrp: ["Shops and online orders", "Restock shops, and deliver from their stock"],
  tpp: ["Purchasing tour", "Which markets to visit, and what to buy"],
  flowshop: ["Workshop schedule", "The order of jobs, and their delivery trips"],
  display: ["Display tables", "What each table shows in each period"],
  shelf: ["Shelf space", "Facings and orders of fresh produce"],
  iov: ["Roadside units", "Which units are on in each period"],
};
const described = name => PROBLEMS[name] ?? [words(name), ""];
const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");
let problem, key = newKey();

export function showProblems() {
  const order = Object.keys(PROBLEMS), rank = ({ name }) => (order.includes(name) ? order.indexOf(name) : order.length);
  const problems = page.catalogue.problems.toSorted((one, other) => rank(one) - rank(other));
  byId("problems").replaceChildren(...problems.map((one, index) => {
    const [title, about] = described(one.name);
    const radio = element("input", { type: "radio", name: "problem", value: one.name, checked: !index, onchange: () => choose(one) });
    return element("label", { className: "card" }, radio, element("strong", {}, title), element("small", { className: "muted" }, about));
  }));
  choose(problems[0]);
}

function choose(chosen) {
  problem = chosen;
  byId("expected").textContent = problem.tables.length ? `Tables that it knows: ${problem.tables.join(", ")}.` : "";
}

export async function showHome() {
  const plans = await json("GET", "plans");
  byId("earlier").replaceChildren(...(plans.length ? [element("h2", {}, "Earlier plans"), ...plans.map(entry)] : []));
}

function entry({ id, problem: kind, name, changed_at: seconds, last_step: step }) {
  const when = seconds && new Date(1000 * seconds).toLocaleString("en-GB", { dateStyle: "medium", timeStyle: "short" });
  const remove = async () => {
    if (!await confirmed(`Delete “${name}” with its files and changes? This cannot be undone.`, "Delete")) return;
    run(() => call("DELETE", `plans/${id}`).then(showHome));
  };
  return element("div", { className: "card heading" },
    element("div", {},
      element("a", { href: `#/plans/${id}` }, name),
      element("p", { className: "muted" }, [described(kind)[0], when, step].filter(Boolean).join(" · "))),
    element("button", { onclick: remove, ariaLabel: `Delete ${name}` }, "Delete"));
}

async function create(files) {
  const state = await json("POST", `plans?problem=${problem.name}`, formOf(files), { "Idempotency-Key": key });
  key = newKey(); // only now, so that the same files make one plan after a lost answer
  location.hash = `#/plans/${state.id}/data`;
}

export const createPlan = files => run(() => create(files));
const example = (route, name) => run(async () => create([new File([await blob("GET", `${route}/${problem.name}`)], name)]));

byId("choose").onclick = () => byId("files").click();
byId("example").onclick = () => example("template", "example.xlsx");
byId("random").onclick = () => example("generate", "example.json");
byId("template").onclick = () => run(async () => save(await blob("GET", `template/${problem.name}`), `${problem.name}.xlsx`));
