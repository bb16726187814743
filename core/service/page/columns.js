// Step 2: how each table and column was read, with a menu to correct it.

import { byId, count, element, menu, notices, words } from "./dom.js";

const IGNORE = "ignore";
const ROLE_NAMES = { lat: "Latitude", lon: "Longitude", id: "ID", [IGNORE]: "Not used" };

// The reader's advice is for the command line.
const reworded = text => text.replace(/--(column|table) [\w.]+=(?:HEADER|NAME|"[^"]*")/g, "a choice in the $1's menu");

export function showReading(project, reread) {
  const { tables, warnings, error } = project.reading;
  const clean = tables.length ? "Everything was read without a warning." : "The file has no tables to correct, and reads without a warning.";
  byId("doubts").replaceChildren(
    ...notices("error", error ? [reworded(error)] : []),
    ...notices("warning", warnings.map(reworded), 6),
    ...notices("good", error || warnings.length ? [] : [clean]),
  );
  const focused = document.activeElement.ariaLabel;
  byId("tables").replaceChildren(...tables.map(table => tableCard(project, table, reread)));
  [...byId("tables").querySelectorAll("select")].find(one => one.ariaLabel === focused)?.focus();
  byId("undo").hidden = !(project.tables.size || project.columns.size || project.options.size);
}

export function showOptions(project, reread) {
  byId("options").replaceChildren(...project.problem.options.map(({ name, type, help }) => {
    const input = element("input", { type: type === "boolean" ? "checkbox" : "text" });
    input.onchange = () => {
      const value = type === "boolean" ? input.checked : input.value.trim();
      if (value) project.options.set(name, value);
      else project.options.delete(name);
      reread();
    };
    return element("label", {}, words(name), input, element("small", { className: "muted" }, help));
  }));
}

function roleMenu(roles, role, label, onChoice) {
  const choices = [...new Set([IGNORE, ...roles, role ?? IGNORE])].map(name => [name, ROLE_NAMES[name] ?? words(name)]);
  const onchange = event => onChoice(event.target.value);
  return menu(choices, role ?? IGNORE, { ariaLabel: label, className: role ? "" : "unused", onchange });
}

function tableCard(project, table, reread) {
  const role = roleMenu(project.problem.tables, table.role, `Role of the table ${table.name}`, chosen => {
    for (const [name, other] of project.tables) if (other === chosen && chosen !== IGNORE) project.tables.delete(name);
    project.tables.set(table.name, chosen);
    project.columns.delete(table.role);
    reread();
  });
  const title = element("div", {}, element("h3", {}, table.name), element("p", { className: "muted" }, count(table.rows, "row")));
  const columns = table.columns.map(column => columnCard(project, table, column, reread));
  return element("div", { className: "card" },
    element("div", { className: "heading" }, title, role),
    columns.length && element("div", { className: "columns" }, columns));
}

function columnCard(project, table, { header, role, unit, values }, reread) {
  const choose = chosen => {
    project.columns.set(table.role, (project.columns.get(table.role) ?? new Map()).set(header, chosen));
    reread();
  };
  const choice = roleMenu(table.roles, role, `Role of ${header} in ${table.name}`, choose);
  choice.disabled = !header || !table.roles.length;
  const isDoubted = project.reading.warnings.some(text => text.includes(table.origin) && text.includes(`"${header}"`));
  return element("div", { className: isDoubted ? "column doubted" : "column" },
    element("strong", {}, header || "No header", unit && !header.includes(unit) && ` (${unit})`),
    choice,
    element("small", { className: "muted" }, values.join(" · ")),
    isDoubted && !project.columns.get(table.role)?.has(header)
      && element("button", { onclick: () => choose(role ?? IGNORE) }, "That is right"));
}
