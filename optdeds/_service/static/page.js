// Joins the form, the list of jobs and the job on show, whose id is in the page's address.

import * as api from "./api.js";
import { byId, element } from "./dom.js";
import { listMistakes, setProblem, showFieldsOfCommand, submission } from "./editor.js";
import { follow, nameOf } from "./job.js";

const JOBS_PER_PAGE = 10;
const when = new Intl.DateTimeFormat([], { month: "short", day: "2-digit", hour: "2-digit", minute: "2-digit" });
const shownJob = () => /^#(\w+)$/.exec(location.hash)?.[1] ?? "";
let cursors = []; // The `before` of each page turned to.
let listed = "";

async function listJobs() {
  const before = cursors.at(-1) ?? "";
  const page = await api.json(`jobs?results=false&limit=${JOBS_PER_PAGE}&before=${before}`).catch(() => null);
  if (!page || before !== (cursors.at(-1) ?? "")) return;
  byId("no-jobs").hidden = page.jobs.length > 0;
  byId("newer").disabled = !cursors.length;
  Object.assign(byId("older"), { disabled: !page.next, onclick: () => turnTo([...cursors, page.next]) });
  // Drawing the same rows again would take the keyboard's focus away.
  const rows = shownJob() + page.jobs.map((job) => job.id + job.state);
  if (listed !== (listed = rows)) byId("jobs").replaceChildren(...page.jobs.map(row));
}

function row(job) {
  const link = element(
    "a",
    { href: `#${job.id}`, ariaCurrent: job.id === shownJob() ? "true" : null },
    element("b", {}, nameOf(job)),
    element("span", {}, job.command),
    element("span", { className: `state ${job.state}` }, job.state),
    element("time", { dateTime: job.submitted }, when.format(new Date(job.submitted))),
  );
  return element("li", {}, link);
}

function turnTo(pages) {
  cursors = pages;
  listJobs();
}

async function run(event) {
  event.preventDefault();
  if (byId("run").disabled) return;
  byId("run").disabled = true;
  byId("mistakes").replaceChildren();
  try {
    location.hash = (await api.json("jobs", { method: "POST", body: submission() })).id;
    turnTo([]);
  } catch (error) {
    listMistakes(byId("mistakes"), error, true);
  }
  byId("run").disabled = false;
}

async function offerChoices() {
  const { examples } = await api.json("examples");
  const choice = ({ name, description, summary }) => element("option", { title: description ?? summary }, name);
  byId("example").append(...examples.map(choice));
  byId("example").onchange = ({ target }) => {
    const example = examples.find(({ name }) => name === target.value);
    if (example) setProblem(example.text);
  };
  byId("estimator").append(...(await api.json("estimators")).estimators.map(choice));
}

async function showJob() {
  follow(shownJob(), listJobs);
  await listJobs();
}

byId("form").onsubmit = run;
byId("form").onkeydown = (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) byId("form").requestSubmit();
};
byId("problem").oninput = () => (byId("example").value = "");
byId("command").onchange = showFieldsOfCommand;
byId("newer").onclick = () => turnTo(cursors.slice(0, -1));
window.onhashchange = showJob;
showFieldsOfCommand();
await Promise.all([offerChoices(), showJob()]);
setInterval(() => document.hidden || byId("unlock").open || listJobs(), 2000);
