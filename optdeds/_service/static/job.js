// The panel that follows one job, from the queue to its report.

import * as api from "./api.js";
import { chart } from "./chart.js";
import { byId, compact, digits, download, element } from "./dom.js";
import { listMistakes, setJob, setProblem } from "./editor.js";

const MOST_POINTS = 2000;
const unfinished = (job) => job.state === "queued" || job.state === "running";
export const nameOf = (job) => job.name || "problem";
let following = new AbortController();

/** Shows a job, or none, until the next call. `onChange` hears of each new state. */
export async function follow(id, onChange) {
  following.abort();
  const { signal } = (following = new AbortController());
  byId("job").hidden = true;
  byId("welcome").hidden = Boolean(id);
  byId("report").replaceChildren();
  let job = null;
  while (id && !signal.aborted && (!job || unfinished(job))) {
    let [history, latest] = [[], null];
    try {
      for await (const [name, data] of api.events(`jobs/${id}/events`, signal)) {
        if (name === "state") {
          showState(data, signal);
          if (!job) byId("job").scrollIntoView({ block: "nearest" });
          job = data;
          onChange();
        } else if ((latest = data).objective !== null && data.objective !== history.at(-1)?.objective) {
          history = [...history.slice(-MOST_POINTS), data];
        }
        if (job) showProgress(job, latest, history);
      }
    } catch (error) {
      if (error instanceof api.Refusal && error.status === 404) return follow("", onChange);
    }
    await new Promise((resolve) => setTimeout(resolve, 1000)); // The server may be restarting.
  }
}

function showState(job, signal) {
  const path = `jobs/${job.id}`;
  const status = job.state === "done" ? job.result.status : undefined;
  const tone = status && status !== "converged" ? "short" : job.state;
  byId("job").hidden = false;
  byId("title").textContent = `${nameOf(job)} · ${job.command}`;
  Object.assign(byId("state"), { textContent: status ?? job.state, className: `state ${tone}` });
  byId("job-mistakes").replaceChildren();
  if (job.error) listMistakes(byId("job-mistakes"), { message: job.error, mistakes: job.mistakes });

  offer("cancel", unfinished(job), () => api.request(path, { method: "DELETE" }));
  offer("edit", true, async () => {
    setProblem(await api.text(`${path}/problem`));
    setJob(job);
    byId("example").value = "";
  });
  offer("download", job.result, async () => {
    download(`optdeds-${job.id}.json`, "application/json", JSON.stringify(job.result, null, 2));
  });
  offer("save-report", false);
  if (job.result) showReport(job, signal);
}

function offer(id, shown, action) {
  const button = Object.assign(byId(id), { hidden: !shown, disabled: false });
  button.onclick = async () => {
    button.disabled = true;
    await action().catch((error) => listMistakes(byId("job-mistakes"), error));
    button.disabled = false;
  };
}

async function showReport(job, signal) {
  const say = (text) => byId("report").replaceChildren(element("p", { className: "card quiet" }, text));
  say("Drawing the report…");
  const report = await api.text(`jobs/${job.id}/report`, { signal }).catch((error) => {
    if (!signal.aborted) say(error.message);
  });
  if (!report) return;
  // The empty sandbox allows the report no scripts, and no reach into this page.
  byId("report").replaceChildren(element("iframe", { title: "Report", sandbox: "", srcdoc: report }));
  offer("save-report", true, async () => download(`optdeds-${job.id}.html`, "text/html", report));
}

function showProgress(job, latest, history) {
  const solved = job.command === "solve" && job.result;
  const now = job.result ? { ...job.result, objective: job.result.objective?.value } : (latest ?? {});
  const waiting = {
    queued: "Waiting for a free worker.",
    running: "Starting. The first run of each kind of model compiles its code, which takes a while.",
  };
  byId("message").textContent = (!now.events && waiting[job.state]) || "";
  const figures = [
    ["Objective", now.objective, (value) => digits(value, 6)],
    ["Gap, at most", now.gap, (value) => digits(value, 2)],
    ["Iterations", now.iterations || null, String],
    ["Events", now.events, compact],
    ["Seconds", now.seconds, (value) => digits(value, 3)],
  ];
  byId("figures").replaceChildren(
    ...figures
      .filter(([, value]) => value != null)
      .map(([name, value, show]) =>
        element("div", {}, element("dt", {}, name), element("dd", {}, show(value))),
      ),
  );
  const points = (solved ? [...history, now] : history).filter((point) => point.events > 0);
  const series = (name) => points.filter((p) => p[name] != null).map((p) => [p.events, p[name]]);
  const charts = [
    ["Objective", series("objective"), false],
    ["Bound on the gap to the optimum", series("gap").filter(([, gap]) => gap > 0), true],
  ];
  byId("charts").replaceChildren(...charts.filter(([, line]) => line.length).map((c) => chart(...c)));
}
