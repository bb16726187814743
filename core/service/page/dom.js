// Builds elements. A string among the children becomes a text node, so users' text is never parsed as markup.

export const byId = id => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.flat().filter(child => child));
  return made;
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
