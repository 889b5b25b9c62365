// The view of one EV: why it does what it does, and its last half hour.

import { plot, runsOf } from "./chart.js";
import { $, element, focusOn, refill, say } from "./dom.js";
import { dayAndClock, energy, number, power } from "./format.js";
import { go, href, route } from "./route.js";
import { get } from "./service.js";
import { every, session } from "./session.js";
import { energyBar, hasUntoldRisk, modeMark, percentOf, statusOf, stillNeeds } from "./statuses.js";
import { resetStay, showStay } from "./stay.js";

const WINDOW_MS = 1_800_000;
let shownPath = null;
let seen = []; // A point from each poll, as the service samples a large fleet only now and then.

const facts = (...pairs) =>
  element("dl", "", ...pairs.flatMap(([name, value]) => [element("dt", "", name), element("dd", "", value)]));

function showFacts(ev) {
  const [label, tone, why] = statusOf(ev);
  const lower = (rating) => power(Math.min(ev[rating], ev.charger[rating]));
  const charge = (kwh) => (kwh === null ? "Unknown" : `${number(percentOf(ev, kwh))}%, ${energy(kwh)}`);
  refill($("ev-status"), [
    element("p", "", element("strong", tone, `${label}. `), why, ...modeMark(ev)),
    ...(hasUntoldRisk(ev) ? [element("p", "bad", "Its target will probably be missed.")] : []),
  ]);
  refill($("ev-bar"), [energyBar(ev)]);
  refill($("ev-energy"), [facts(
    ["Now", `${charge(ev.energy_kwh)} of ${energy(ev.capacity_kwh)}`],
    ["Range", `${number(ev.min_energy_kwh, 1)} to ${energy(ev.max_energy_kwh)}`],
    ["Target", !ev.target_energy_kwh ? "None" : ev.energy_kwh === null ? `${energy(stillNeeds(ev))} more` : charge(ev.target_energy_kwh)],
    ["Departure", ev.departure_at ? dayAndClock(ev.departure_at) : "Not stated"])]);
  refill($("ev-power"), [facts(
    ["Offered", power(ev.setpoint_kw)],
    ["Expected", `${power(ev.expected_kw)}, from a baseline of ${power(ev.baseline_kw)}`],
    ["Measured", ev.measured_kw === null ? "No reading" : power(ev.measured_kw)],
    ["Ratings", `${power(ev.max_charge_kw)} in, ${power(ev.max_discharge_kw)} out`],
    ...(ev.charger ? [["With its charger", `${lower("max_charge_kw")} in, ${lower("max_discharge_kw")} out`]] : []),
    ["Site", ev.site_id ?? "None"])]);
  refill($("ev-stay"), !ev.stay ? [] : [element("h3", "", "This stay"), facts(
    ["Energy", `${energy(ev.stay.charged_kwh)} in, ${energy(ev.stay.discharged_kwh)} out`],
    ["Regulation", energy(ev.stay.regulation_kwh)],
    ["Wear", `${number(ev.stay.wear_seconds)} s at full power, against a budget so far of ${number(ev.stay.wear_budget_seconds)} s`])]);
}

const at = (point) => Date.parse(point.time);

function withSeen(ev, stored) {
  const { time } = session.overview;
  const isMetered = ev.status !== "silent" && stored.at(-1)?.measured_kw !== null;
  const point = { time, setpoint_kw: ev.setpoint_kw, measured_kw: isMetered ? ev.measured_kw : null, energy_kwh: ev.energy_kwh };
  if (ev.plugged_in && session.pool.clock === "live") seen = [...seen.filter((old) => at(old) < at(point) && at(old) > at(point) - WINDOW_MS), point];
  return [...stored, ...seen].sort((one, other) => at(one) - at(other));
}

function showRecent(ev, { points: stored, step_seconds: step }) {
  const points = withSeen(ev, stored);
  const follows = (before, point) => at(point) - at(before) <= 1000 * (2 * step + session.pool.hold_seconds);
  const line = (name, scale = (value) => value) =>
    runsOf(points, (point) => point[name] !== null, follows).map((run) => {
      const drawn = run.map((point) => [at(point), scale(point[name])]);
      return run.length > 1 ? drawn : [...drawn, ...drawn]; // A line of no length shows as a dot.
    });
  const end = points.length ? at(points.at(-1)) : 0;
  const start = Math.max(Math.min(points.length ? at(points[0]) : 0, end - 120_000), end - WINDOW_MS);
  const both = { start, end, lines: 2, empty: "Nothing in the last half hour" };
  plot($("ev-power-chart"), { ...both, paths: { requested: line("setpoint_kw"), delivered: line("measured_kw") }, covers: [1] });
  plot($("ev-charge-chart"), { ...both, paths: { delivered: line("energy_kwh", (kwh) => percentOf(ev, kwh)) }, covers: [100] });
}

export function hide() {
  shownPath = null;
  $("ev").close();
}

export function watch(poolPath, id, signal) {
  const path = `${poolPath}/evs/${encodeURIComponent(id)}`;
  if (path !== shownPath) {
    [shownPath, seen] = [path, []];
    say("ev-id", id);
    refill($("ev-status"), []);
    $("ev-body").hidden = true;
    resetStay(path);
  }
  if (!$("ev").open) $("ev").showModal();
  return every(2000, signal, async () => {
    const [ev, recent] = await Promise.all([get(path, signal), get(`${path}/recent`, signal)]).catch((error) => {
      if (![404, 422].includes(error.status)) throw error;
      return [];
    });
    $("ev-body").hidden = !ev?.ev_id;
    if (!ev?.ev_id) return refill($("ev-status"), [element("p", "quiet", "This pool has no such EV. It may have been deleted.")]);
    showFacts(ev);
    showStay(ev);
    showRecent(ev, recent);
  });
}

$("ev").addEventListener("close", () => {
  if (shownPath === null || $("ev").open) return;
  const { ev } = route();
  go(href({ ev: null }));
  focusOn(document.querySelector("main > :not([hidden])"), ev);
});
