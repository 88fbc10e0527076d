// Elements are built from nodes and never from markup, so a problem's names stay text.

export const byId = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

export function download(name, type, text) {
  const href = URL.createObjectURL(new Blob([text], { type }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

export const compact = new Intl.NumberFormat("en", {
  notation: "compact",
  maximumSignificantDigits: 3,
}).format;

export function digits(value, count) {
  const size = Math.abs(value);
  const rounded = Number(value.toPrecision(count));
  return size && (size < 1e-3 || size >= 1e7) ? rounded.toExponential() : String(rounded);
}
