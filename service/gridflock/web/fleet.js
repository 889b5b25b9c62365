// The table of EVs, a page at a time.

import { $, Pager, cell, element, refill, whenTyped } from "./dom.js";
import { dayAndClock, number, power } from "./format.js";
import { link } from "./route.js";
import { get } from "./service.js";
import { every, refresh } from "./session.js";
import { energyBar, hasUntoldRisk, modeMark, percentOf, statusOf } from "./statuses.js";

export const pager = new Pager("evs-note", 15, refresh);

const query = () =>
  `${$("filter").value}&${new URLSearchParams({ limit: pager.size, after: pager.cursor, search: $("search").value })}`;

export function evRow(ev) {
  const [label, tone] = statusOf(ev);
  const percent = ev.energy_kwh === null ? "?" : `${number(percentOf(ev, ev.energy_kwh))}%`;
  return element("tr", "",
    cell("", link(ev.ev_id, { ev: ev.ev_id }), ...modeMark(ev)),
    hasUntoldRisk(ev) ? cell("bad", `${label}, target at risk`) : cell(tone, label),
    cell("number", ev.plugged_in ? power(ev.setpoint_kw) : "–"),
    cell("charge", element("div", "gauge", percent, energyBar(ev))),
    cell("departure", ev.departure_at ? dayAndClock(ev.departure_at) : "–"),
    cell("wide", ev.site_id ?? "–"));
}

export function watchFleet(path, signal) {
  return every(2000, signal, async () => {
    const asked = query();
    const { evs, total, next } = await get(`${path}/${asked}`, signal);
    if (asked !== query()) return;
    const none = $("search").value || $("filter").selectedIndex ? "No EV matches." : "No car is plugged in. Cars arrive as plug_in events.";
    refill($("evs"), evs.map(evRow));
    pager.show({ count: evs.length, total, next, none });
  });
}

export function setFilter(value) {
  [$("filter").value, $("search").value] = [value, ""];
  $("filter").focus();
  pager.restart();
}

whenTyped($("search"), () => pager.restart());
$("filter").addEventListener("change", () => pager.restart());
