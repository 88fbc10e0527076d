// The form: the problem's text, the options, and the mistakes in them.

import { byId, element } from "./dom.js";

const problem = byId("problem");
const fields = [...document.querySelectorAll("[data-option]")];

export function showFieldsOfCommand() {
  for (const label of document.querySelectorAll("[data-for]")) {
    label.hidden = !label.dataset.for.split(" ").includes(byId("command").value);
  }
}

export function setProblem(text) {
  problem.value = text;
  problem.scrollTop = 0;
  byId("mistakes").replaceChildren();
}

/** Fills the form with an earlier job's command and options. */
export function setJob({ command, options }) {
  byId("command").value = command;
  for (const field of fields) {
    const value = options[field.dataset.option] ?? "";
    const spell = ([name, item]) => `${name} = ${JSON.stringify(item)}`;
    field.value = typeof value === "object" ? Object.entries(value).map(spell).join("; ") : value;
  }
  showFieldsOfCommand();
}

export function submission() {
  const given = fields.filter((field) => field.value.trim() && !field.closest("[hidden]"));
  const options = given.map(({ dataset, value }) => [dataset.option, read(dataset.option, value)]);
  return { command: byId("command").value, problem: problem.value, options: Object.fromEntries(options) };
}

function read(option, text) {
  if (option === "of" || option === "estimator") return text;
  if (!["set", "to", "vary"].includes(option)) return valueOf(text);
  const settings = text.split(";").filter((part) => part.trim()).map((part) => {
    const [name, value = ""] = part.split(/=(.*)/).map((side) => side.trim());
    const bare = option === "vary" && !Array.isArray(valueOf(value));
    return [name, valueOf(bare ? `[${value}]` : value)];
  });
  return Object.fromEntries(settings);
}

/** What is not JSON goes as text, for the server to read as a formula or to explain. */
function valueOf(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text.trim();
  }
}

/** Lists a refusal's mistakes. With `locate`, a key leads to its line in the editor. */
export function listMistakes(list, { message, mistakes = [] }, locate = false) {
  const all = mistakes.length ? mistakes : [{ key: "", message, remedy: "" }];
  const item = ({ key, message, remedy }) => {
    const line = locate ? lineOf(key, message) : -1;
    const where = /^line \d/.test(key) || !key ? key || `line ${line + 1}` : `${key} · line ${line + 1}`;
    const head = line < 0
      ? element("span", { className: "key" }, key)
      : element("button", { className: "key", type: "button", onclick: () => select(line) }, where);
    return element("li", {}, head, `${message} ${remedy}`.trim());
  };
  list.replaceChildren(...all.map(item));
  list.querySelector("button")?.click();
}

const partsOf = (key) =>
  (key.replace(/\[\d+\]/g, "").match(/"[^"]*"|'[^']*'|[^.\s]+/g) ?? []).map((part) =>
    part.replace(/^["']|["']$/g, ""),
  );

/** The line, from 0, that sets the longest start of a dotted key; or -1. */
function lineOf(key, message) {
  const stated = /^line (\d+)/.exec(key) ?? (key ? null : /\bline (\d+)/i.exec(message));
  if (stated) return stated[1] - 1;
  const wanted = partsOf(key);
  let [table, best, longest] = [[], -1, 0];
  problem.value.split("\n").forEach((text, line) => {
    const header = /^\s*\[([^\]=]+)\]\s*(#.*)?$/.exec(text);
    const entry = /^([^=#]+)=/.exec(text);
    if (header) table = partsOf(header[1]);
    const path = header ? table : entry ? [...table, ...partsOf(entry[1])] : [];
    if (path.length > longest && path.every((part, place) => part === wanted[place])) {
      [best, longest] = [line, path.length];
    }
  });
  return best;
}

function select(line) {
  const lines = problem.value.split("\n");
  const start = lines.slice(0, line).reduce((sum, text) => sum + text.length + 1, 0);
  problem.focus();
  problem.setSelectionRange(start, start + (lines[line] ?? "").length);
  const height = parseFloat(getComputedStyle(problem).lineHeight);
  problem.scrollTo(0, line * height - problem.clientHeight / 2);
}
