// Builds elements. A string among the children becomes a text node, so users' text is never parsed as markup.

let isDrawing = false; // a field that a redraw takes away has not been left

export const byId = id => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat(Infinity).filter(child => child));
  return made;
}

export function withData(part, data) {
  Object.assign(part.dataset, data);
  return part;
}

export const flags = (own = []) =>
  own.length && element("span", { className: "flags" }, own.map(([tone, text]) => element("em", { className: tone }, text)));

/** Draw anew. The control that had the focus gets it back, with what has been typed into it. */
export function keepingFocus(draw) {
  const old = document.activeElement, identity = one => [one.tagName, one.ariaLabel, one.name, one.dataset.row].join();
  const typed = old.dataset.typed;
  isDrawing = true;
  try {
    draw();
  } finally {
    isDrawing = false;
  }
  if (old.isConnected || !(old.ariaLabel || old.name || old.dataset.row)) return;
  const same = [...document.querySelectorAll(`main ${old.tagName}`)].find(one => one.offsetParent && identity(one) === identity(old));
  same?.focus({ preventScroll: true });
  if (same && typed !== undefined) same.value = same.dataset.typed = typed;
}

/** Return a field that hands its text over on Enter, or when it is left. */
export function textField(properties, onDone) {
  const input = element("input", properties);
  const finish = () => {
    if (input.dataset.typed === undefined || !input.isConnected) return;
    delete input.dataset.typed;
    onDone(input.value);
  };
  input.oninput = () => (input.dataset.typed = input.value);
  input.onkeydown = ({ key }) => key === "Enter" && finish();
  input.onblur = () => isDrawing || finish();
  return input;
}

/** Ask before something is lost. */
export function confirmed(question, verb) {
  const dialog = byId("question"), text = question.charAt(0).toUpperCase() + question.slice(1);
  const button = (label, value, className) => element("button", { className, onclick: () => dialog.close(value) }, label);
  dialog.replaceChildren(element("p", {}, text), element("div", { className: "buttons" }, button("Keep it", "", ""), button(verb, "yes", "danger")));
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise(resolve => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

export function menu(choices, value, properties = {}) {
  const made = element("select", properties, choices.map(([key, label]) => new Option(label, key)));
  if (value !== undefined) made.value = value;
  return made;
}

/** Return a notice for each text. Those past the first few are folded away. */
export function notices(kind, texts, shown = 3) {
  const all = texts.map(text => element("p", { className: `notice ${kind}` }, text));
  if (all.length <= shown + 1) return all;
  const rest = element("details", {}, element("summary", {}, `${all.length - shown} more`), all.slice(shown));
  return [...all.slice(0, shown), rest];
}

export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

export const figure = value =>
  value.toLocaleString("en", Math.abs(value) < 1 ? { maximumSignificantDigits: 3 } : { maximumFractionDigits: 2 });

export function words(name) {
  const text = name.replaceAll("_", " ");
  return text.charAt(0).toUpperCase() + text.slice(1);
}

export function save(blob, name) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
