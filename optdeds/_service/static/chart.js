// A small line chart of one figure against the events simulated.

import { compact, digits, element } from "./dom.js";

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [380, 200, 52, 20, 10, 36];

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

/** Maps values to pixels, between round ticks that enclose them all. */
function axis(values, logarithmic, from, to) {
  const warp = logarithmic ? Math.log10 : Number;
  const [least, most] = [Math.min(...values), Math.max(...values)].map(warp);
  const rough = (most - least || Math.abs(most) || 1) / 4;
  const power = 10 ** Math.floor(Math.log10(rough));
  const round = power * [1, 2, 5, 10].find((factor) => factor * power >= rough);
  const step = logarithmic ? Math.max(1, round) : round;
  const first = Math.floor(least / step);
  const count = Math.max(1, Math.ceil(most / step) - first);
  const ticks = Array.from({ length: count + 1 }, (_, place) => (first + place) * step);
  return {
    ticks: logarithmic ? ticks.map((tick) => 10 ** tick) : ticks,
    at: (value) => from + ((to - from) * (warp(value) / step - first)) / count,
  };
}

/** `points` are [events, value]. */
export function chart(caption, points, logarithmic) {
  const x = axis(points.map(([events]) => events), true, LEFT, WIDTH - RIGHT);
  const y = axis(points.map(([, value]) => value), logarithmic, HEIGHT - BOTTOM, TOP);
  const pixels = points.map(([events, value]) => [x.at(events), y.at(value)]);
  const [cx, cy] = pixels.at(-1);
  const label = (text, x, y, anchor) => shape("text", { x, y, "text-anchor": anchor }, text);
  const svg = shape("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": caption });
  svg.append(
    ...y.ticks.flatMap((tick) => [
      shape("line", { x1: LEFT, x2: WIDTH - RIGHT, y1: y.at(tick), y2: y.at(tick) }),
      label(digits(tick, 6), LEFT - 6, y.at(tick) + 4, "end"),
    ]),
    ...x.ticks.map((tick) => label(compact(tick), x.at(tick), HEIGHT - BOTTOM + 16, "middle")),
    label("events", (LEFT + WIDTH - RIGHT) / 2, HEIGHT - 4, "middle"),
    shape("polyline", { points: pixels.join(" ") }),
    shape("circle", { cx, cy, r: 3.5 }),
  );
  return element("figure", {}, element("figcaption", {}, caption), svg);
}
