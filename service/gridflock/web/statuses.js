// What an EV's status and mode are called, and its charge as a bar.

import { bar, element } from "./dom.js";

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
  charging_now: ["Charging now", "", "It was told to charge now, so it takes all that it can get and does not regulate."],
  paused: ["Paused", "", "It was told to pause, so it is offered nothing, even if it then misses its target."],
};
export const STAY_MODES = { auto: "Auto", charge_now: "Charge now", pause: "Pause" };

// The label, the tone and the reason.
export const statusOf = (ev) => STATUSES[ev.status] ?? [ev.status, "", ""];
export const modeMark = (ev) => (ev.mode === "auto" ? [] : [" ", element("span", "mark", STAY_MODES[ev.mode])]);
export const percentOf = (ev, kwh) => (100 * kwh) / ev.capacity_kwh;

// Any status can go with a target at risk, but only two say so themselves.
export const hasUntoldRisk = (ev) => ev.at_risk && !ev.status.startsWith("target_");

// Of a car that cannot tell its charge, whose target counts from plug-in.
export const stillNeeds = (ev) => Math.max(ev.target_energy_kwh - (ev.stay?.charged_kwh ?? 0) * ev.charge_efficiency, 0);

export function energyBar(ev) {
  const marks = [["limit", ev.min_energy_kwh], ["limit", ev.max_energy_kwh]];
  if (ev.target_energy_kwh && ev.energy_kwh !== null) marks.push(["target", ev.target_energy_kwh]);
  return bar((ev.energy_kwh ?? 0) / ev.capacity_kwh, marks.map(([name, kwh]) => [name, "left", kwh / ev.capacity_kwh]));
}
