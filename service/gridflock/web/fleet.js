// The table of EVs, a page at a time, and the view of one.

import { $, bar, button, dayAndClock, element, focusOn, number, power, refill } from "./dom.js";

const PAGE = 15;
const STATUSES = {
  away: ["Away", "quiet", "It is not plugged in."],
  waiting: ["Waiting", "quiet", "It has plugged in, and gets its first setpoint in the next slot."],
  idle: ["Idle", "quiet", "It needs no charge now, and the grid does not need it."],
  charging: ["Charging", "", "It is charging at its steady baseline."],
  regulating: ["Regulating", "good", "It is away from its baseline to follow the grid's signal."],
  full: ["Full", "quiet", "It has no room to charge."],
  wear_limited: ["Wear limited", "", "It would do more for the grid, but its wear budget holds it back."],
  site_limited: ["Site limited", "", "It would do more, but its site is at its limit."],
  meeting_target: ["Meeting target", "", "It must charge now to reach its target, whatever the signal."],
  below_range: ["Below range", "warn", "It is under its minimum, so it charges whatever the signal."],
  energy_unknown: ["Charge unknown", "warn", "It has not told its charge, so it only charges."],
  not_drawing: ["Not drawing", "warn", "It has power on offer and takes none. It may be waking, full, or waiting for its own timer."],
  silent: ["Silent", "warn", "Its meter has stopped reporting, and it may have left. Others take its share, and it earns nothing until it is heard again."],
  not_following: ["Not following", "warn", "Its charger refused its setpoint, or draws more than told or the wrong way. Others take its share until it is tried again."],
  target_at_risk: ["Target at risk", "bad", "Its site cannot meet all of its cars' targets in time."],
  target_unreachable: ["Target out of reach", "bad", "Even all the power that it can get will not reach its target in time."],
};

let cursors = [""]; // Where each page up to the one on show begins.
let nextCursor = null;
let openId = null;
let onChange = () => {};

export const evsQuery = () =>
  `${new URLSearchParams({ limit: PAGE, after: cursors.at(-1), search: $("search").value })}&${$("filter").value}`;
export const openEvId = () => openId;

function energyBar(ev) {
  const marks = [["limit", ev.min_energy_kwh], ["limit", ev.max_energy_kwh]];
  if (ev.target_energy_kwh) marks.push(["target", ev.target_energy_kwh]);
  return bar((ev.energy_kwh ?? 0) / ev.capacity_kwh, marks.map(([name, kwh]) => [name, kwh / ev.capacity_kwh]));
}

// Any status can go with a target at risk, but only two say so themselves.
const hasUntoldRisk = (ev) => ev.at_risk && !ev.status.startsWith("target_");

function row(ev) {
  const [label, tone] = STATUSES[ev.status] ?? [ev.status, ""];
  const percent = ev.energy_kwh === null ? "?" : `${number((100 * ev.energy_kwh) / ev.capacity_kwh)}%`;
  const open = () => {
    openId = ev.ev_id;
    showEv(ev);
    $("ev").showModal();
  };
  return element("tr", "",
    element("td", "", button(ev.ev_id, open)),
    hasUntoldRisk(ev) ? element("td", "bad", `${label}, target at risk`) : element("td", tone, label),
    element("td", "number", ev.plugged_in ? power(ev.setpoint_kw) : "–"),
    element("td", "wide", element("div", "gauge", percent, energyBar(ev))),
    element("td", "wide", ev.departure_at ? dayAndClock(ev.departure_at) : "–"),
    element("td", "wide", ev.site_id ?? "–"));
}

export function showEvs({ evs, total, next }) {
  if (!evs.length && cursors.length > 1) return turn(cursors.slice(0, -1));
  nextCursor = next;
  refill($("evs"), evs.map(row));
  const first = (cursors.length - 1) * PAGE;
  const none = $("search").value || $("filter").selectedIndex ? "No EV matches." : "No car is plugged in. Cars arrive as plug_in events.";
  $("evs-note").textContent = total ? `${number(first + 1)}–${number(first + evs.length)} of ${number(total)}` : none;
  $("previous").disabled = cursors.length === 1;
  $("next").disabled = next === null;
}

// `ev` is undefined if it has been deleted since it was opened.
export function showEv(ev) {
  $("ev-id").textContent = openId;
  if (!ev) return $("ev-body").replaceChildren(element("p", "quiet", "It is no longer registered."));
  const [label, tone, why] = STATUSES[ev.status] ?? [ev.status, "", ""];
  const kwh = (value) => (value === null ? "Unknown" : `${number(value, 1)} kWh`);
  const facts = (...pairs) =>
    element("dl", "", ...pairs.flatMap(([name, value]) => [element("dt", "", name), element("dd", "", value)]));
  const lower = (rating) => power(Math.min(ev[rating], ev.charger[rating]));
  const by = ev.departure_at ? ` by ${dayAndClock(ev.departure_at)}` : "";
  const parts = [
    element("p", "", element("strong", tone, `${label}. `), why),
    ...(hasUntoldRisk(ev) ? [element("p", "bad", "Its target will probably be missed.")] : []),
    element("h3", "", "Energy"),
    energyBar(ev),
    facts(
      ["Now", `${kwh(ev.energy_kwh)} of ${kwh(ev.capacity_kwh)}`],
      ["Range", `${number(ev.min_energy_kwh, 1)} to ${kwh(ev.max_energy_kwh)}`],
      ["Target", ev.target_energy_kwh ? kwh(ev.target_energy_kwh) + by : "None"]),
    element("h3", "", "Power"),
    facts(
      ["Offered", power(ev.setpoint_kw)],
      ["Expected", `${power(ev.expected_kw)}, from a baseline of ${power(ev.baseline_kw)}`],
      ["Measured", ev.measured_kw === null ? "No reading" : power(ev.measured_kw)],
      ["Ratings", `${power(ev.max_charge_kw)} in, ${power(ev.max_discharge_kw)} out`],
      ...(ev.charger ? [["With its charger", `${lower("max_charge_kw")} in, ${lower("max_discharge_kw")} out`]] : []),
      ["Site", ev.site_id ?? "None"]),
  ];
  if (ev.stay) {
    const { wear_seconds: wear, wear_budget_seconds: budget } = ev.stay;
    parts.push(element("h3", "", "This stay"), facts(
      ["Energy", `${kwh(ev.stay.charged_kwh)} in, ${kwh(ev.stay.discharged_kwh)} out`],
      ["Regulation", kwh(ev.stay.regulation_kwh)],
      ["Wear", `${number(wear)} s at full power, against a budget so far of ${number(budget)} s`]));
  }
  $("ev-body").replaceChildren(...parts);
}

function turn(to) {
  [cursors, nextCursor] = [to, null];
  onChange();
}

export function resetFleet() {
  cursors = [""];
  $("ev").close();
}

export function setFilter(value) {
  [$("filter").value, $("search").value] = [value, ""];
  $("filter").focus();
  turn([""]);
}

export function whenFleetViewChanges(callback) {
  onChange = callback;
}

let typing;
$("search").addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(() => turn([""]), 200);
});
$("filter").addEventListener("change", () => turn([""]));
$("previous").addEventListener("click", () => cursors.length > 1 && turn(cursors.slice(0, -1)));
$("next").addEventListener("click", () => nextCursor !== null && turn([...cursors, nextCursor]));
$("ev").addEventListener("close", () => {
  focusOn($("evs"), openId);
  openId = null;
});
