// Draw values against time.

import { clock, number, offsetMs } from "./format.js";

const MARGIN = { left: 54, right: 12, top: 8, bottom: 22 };
const TIME_STEPS_S = [1, 2, 5, 15, 30, 60, 120, 180, 300, 600, 900, 3600, 7200, 10_800, 21_600, 43_200, 86_400];

const shown = new Map();
const resizing = new ResizeObserver((entries) => entries.forEach(({ target }) => plot(target, shown.get(target))));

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

// Split items into runs of those that have a value and follow on, so that no line crosses a gap.
export function runsOf(items, hasValue, follows) {
  const runs = [];
  items.forEach((item, k) => {
    if (!hasValue(item)) return;
    if (!k || !hasValue(items[k - 1]) || !follows(items[k - 1], item)) runs.push([]);
    runs.at(-1).push(item);
  });
  return runs;
}

// `paths` has runs of [ms, value] for each class. The axis covers 0, every value, and those in `covers`.
export function plot(svg, chart) {
  if (!shown.has(svg)) resizing.observe(svg);
  shown.set(svg, chart);
  const { start, end, paths, covers = [], centred = false, lines = 4, empty } = chart;
  const { width, height } = svg.getBoundingClientRect();
  const values = Object.values(paths).flat(2).map(([, value]) => value);
  if (!values.length || !width) {
    return svg.replaceChildren(shape("text", { x: width / 2, y: height / 2, "text-anchor": "middle" }, empty));
  }
  let [low, high] = [Math.min(0, ...values, ...covers), Math.max(0, ...values, ...covers)];
  if (centred) [low, high] = [Math.min(low, -high), Math.max(high, -low)];
  const step = roundStep((high - low || 1) / lines);
  const [first, last] = [Math.floor(low / step), Math.max(Math.ceil(high / step), 1)];
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const x = (time) => MARGIN.left + Math.min(Math.max((time - start) / (end - start), 0), 1) * (right - MARGIN.left);
  const y = (value) => MARGIN.top + ((last - value / step) / (last - first)) * (bottom - MARGIN.top);

  const parts = [];
  for (let k = first; k <= last; k++) {
    const [value, digits] = [k * step, Math.max(-Math.floor(Math.log10(step)), 0)];
    const label = step >= 5000 && k ? `${number(value / 1000)}k` : number(value, digits);
    parts.push(shape("line", { x1: MARGIN.left, x2: right, y1: y(value), y2: y(value), class: k ? "" : "zero" }));
    parts.push(shape("text", { x: MARGIN.left - 6, y: y(value) + 4, "text-anchor": "end" }, label));
  }
  const tick = 1000 * (TIME_STEPS_S.find((s) => (end - start) / s / 1000 < width / 80) ?? (end - start) / 4000);
  const offset = offsetMs(start);
  for (let time = Math.ceil((start + offset) / tick) * tick - offset; x(time) < width - 26; time += tick) {
    parts.push(shape("text", { x: x(time), y: height - 4, "text-anchor": "middle" }, clock(time, tick < 60_000)));
  }
  const point = ([time, value]) => `${x(time).toFixed(1)},${y(value).toFixed(1)}`;
  for (const [name, runs] of Object.entries(paths)) {
    parts.push(shape("path", { class: name, d: runs.map((run) => `M${run.map(point).join("L")}`).join("") }));
  }
  svg.replaceChildren(...parts);
}
