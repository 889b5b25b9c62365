// Draw the latest slots' request and delivery.

import { $, clock, number } from "./dom.js";

export const KEPT_SLOTS = 300;
const MARGIN = { left: 54, right: 12, top: 8, bottom: 22 };
const TIME_STEPS_S = [1, 2, 5, 15, 30, 60, 120, 300, 900, 3600, 14_400, 86_400];

let shown = [];

function shape(tag, attributes, text = "") {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.textContent = text;
  return node;
}

function roundStep(rough) {
  const unit = 10 ** Math.floor(Math.log10(rough));
  return unit * [1, 2, 3, 4, 5, 6, 8, 10].find((factor) => factor * unit >= rough);
}

// Split slots where the setpoints had expired, so that no line is drawn across an outage.
function unbroken(slots) {
  const runs = [];
  slots.forEach((slot, k) => {
    if (!k || Date.parse(slot.time) > Date.parse(slots[k - 1].valid_until) + 1000) runs.push([]);
    runs.at(-1).push(slot);
  });
  return runs;
}

export function drawChart(slots = shown) {
  shown = slots;
  const svg = $("chart");
  const { width, height } = svg.getBoundingClientRect();
  if (!slots.length) {
    const middle = { x: width / 2, y: height / 2, "text-anchor": "middle" };
    return svg.replaceChildren(shape("text", middle, "No slots yet"));
  }
  const end = Date.parse(slots.at(-1).time);
  const span = Math.max(end - Date.parse(slots[0].time), 10_000);
  const sizes = slots.flatMap((slot) => [slot.requested_kw, slot.allocated_kw]).map(Math.abs);
  const step = roundStep(Math.max(...sizes, 2) / 2);
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const x = (time) => right - ((end - time) / span) * (right - MARGIN.left);
  const y = (kw) => MARGIN.top + (0.5 - kw / (4 * step)) * (bottom - MARGIN.top);

  const parts = [];
  for (const kw of [-2, -1, 0, 1, 2].map((k) => k * step)) {
    const label = step >= 5000 && kw ? `${number(kw / 1000)}k` : number(kw);
    parts.push(shape("line", { x1: MARGIN.left, x2: right, y1: y(kw), y2: y(kw), class: kw ? "" : "zero" }));
    parts.push(shape("text", { x: MARGIN.left - 6, y: y(kw) + 4, "text-anchor": "end" }, label));
  }
  const tick = 1000 * (TIME_STEPS_S.find((s) => span / s / 1000 < width / 95) ?? span / 4000);
  for (let time = Math.ceil((end - span) / tick) * tick; x(time) < width - 26; time += tick) {
    parts.push(shape("text", { x: x(time), y: height - 4, "text-anchor": "middle" }, clock(time, tick < 60_000)));
  }
  const points = (run, name) => run.map((slot) => `${x(Date.parse(slot.time)).toFixed(1)},${y(slot[name]).toFixed(1)}`);
  const outlines = {
    shortfall: (run) => [...points(run, "requested_kw"), ...points(run, "allocated_kw").reverse()],
    requested: (run) => points(run, "requested_kw"),
    delivered: (run) => points(run, "allocated_kw"),
  };
  for (const [name, outline] of Object.entries(outlines)) {
    const d = unbroken(slots).map((run) => `M${outline(run).join("L")}`).join("");
    parts.push(shape("path", { class: name, d }));
  }
  svg.replaceChildren(...parts);
}

new ResizeObserver(() => drawChart()).observe($("chart"));
