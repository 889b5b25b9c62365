// The controls of a running stay. A poll never touches a field that has the focus or was edited.

import { $, say } from "./dom.js";
import { wallTime } from "./format.js";
import { explain, patch } from "./service.js";
import { refresh, session } from "./session.js";
import { percentOf, stillNeeds } from "./statuses.js";

const form = $("promise");
const modeButtons = [...$("stay-modes").querySelectorAll("button")];
const DONE = {
  charge_now: "It charges flat out from the next slot, until it leaves or goes back to auto.",
  pause: "It is offered nothing from the next slot, until it leaves or goes back to auto.",
  auto: "It is back on auto from the next slot.",
};
const edited = new Set();
let path = null;

export function resetStay(evPath) {
  path = evPath;
  edited.clear();
  form.reset();
  say("stay-result", "");
}

export function showStay(ev) {
  $("stay-controls").hidden = !session.mayAct || !(ev.plugged_in || edited.size || $("stay-result").textContent);
  for (const button of modeButtons) button.ariaPressed = button.value === ev.mode;
  // A percentage means nothing for a car that cannot tell its charge.
  form.elements.target_soc_percent.parentElement.hidden = ev.energy_kwh === null;
  form.elements.needed_energy_kwh.parentElement.hidden = ev.energy_kwh !== null;
  const values = {
    needed_energy_kwh: ev.target_energy_kwh ? String(Math.round(10 * stillNeeds(ev)) / 10) : "",
    target_soc_percent: ev.target_energy_kwh ? String(Math.round(10 * percentOf(ev, ev.target_energy_kwh)) / 10) : "",
    departure_at: ev.departure_at ? wallTime(ev.departure_at) : "",
  };
  for (const [name, value] of Object.entries(values)) {
    const field = form.elements[name];
    if (!edited.has(field) && field !== document.activeElement) field.value = value;
  }
}

// `done` is given the changed EV, and returns what to tell the operator.
async function send(change, done) {
  const sentTo = path;
  say("stay-result", "Sending…", "quiet");
  try {
    const ev = await patch(sentTo, change);
    if (path !== sentTo) return;
    say("stay-result", done(ev), "good");
    showStay(ev);
  } catch (error) {
    if (path === sentTo) say("stay-result", explain(error), "bad");
  }
  refresh();
}

for (const button of modeButtons) {
  button.addEventListener("click", () => send({ mode: button.value }, () => DONE[button.value]));
}
// A date that is half typed fires no input event.
for (const type of ["input", "keyup"]) {
  form.addEventListener(type, ({ target }) => (type === "input" || target.validity.badInput) && edited.add(target));
}
form.addEventListener("submit", (event) => {
  event.preventDefault();
  // Only what was edited is sent, so that what the driver has changed meanwhile stands.
  const sent = new Map([...edited].map((field) => [field, field.value]));
  if (!sent.size) return say("stay-result", "Nothing was changed.", "quiet");
  const valueOf = (field) => (field.value === "" ? null : field.type === "number" ? field.valueAsNumber : field.value);
  const change = Object.fromEntries([...edited].map((field) => [field.name, valueOf(field)]));
  send(change, (ev) => {
    for (const [field, value] of sent) if (field.value === value) edited.delete(field);
    const most = percentOf(ev, ev.max_energy_kwh);
    const capped = change.target_soc_percent > most + 0.05 ? ` Its range ends at ${Math.round(most)}%, so that is its target.` : "";
    const isPast = change.departure_at && Date.parse(ev.departure_at) < Date.parse(session.overview.time);
    return `Saved.${capped}${isPast ? " That time has passed, so its target is due at once." : ""}`;
  });
});
