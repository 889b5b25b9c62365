// Past days, and the stays of one of them.

import { $, Pager, cell, element, refill, say } from "./dom.js";
import { day, dayAndClock, energy, number } from "./format.js";
import { link, route } from "./route.js";
import { PATIENT, Refusal, download, explain, get } from "./service.js";
import { every, refresh, session } from "./session.js";

const UNKNOWN = {
  market_prices: "the pool regulated without a stated capacity or market price, so its credit is not known",
  energy_prices: "energy prices were not given ahead, so plain charging cannot be priced",
  ratings: "an earlier release kept a stay without its rating, so its plain charging cannot be worked out",
};
export const pager = new Pager("stays-note", 15, refresh);
let days = null;
let asked = null;
let open = null; // The day whose stays are on show.

const figure = (value, digits, className = "") =>
  cell(`number ${className}`, value === null ? element("span", "quiet", "Unknown") : number(value, digits));

export function clear() {
  days = asked = open = null;
  $("day-stays").hidden = true;
  say("days-note", "Adding up the days…", "quiet");
  refill($("days"), []);
  refill($("days-unknown"), []);
}

function dayRow(each) {
  const name = link(day(each.start), { show: each.date });
  if (each.date === route().show) name.ariaCurrent = "true";
  const isOver = Date.parse(each.end) <= Date.parse(session.overview.time);
  const score = (value, className) => (value === null ? cell(`number quiet ${className}`, "–") : figure(value, 3, `${className} ${value < 0.75 ? "bad" : ""}`));
  return element("tr", "",
    cell("", name, each.complete ? "" : element("span", "quiet", isOver ? " in\u00a0part" : " so\u00a0far")),
    score(each.score, ""),
    score(each.worst_score, "wide"),
    figure(each.regulation_credit, 2, "wide"),
    figure(each.energy_cost, 2, "wide"),
    figure(each.plain_bill, 2, "wide"),
    figure(each.gain, 2, "sum"),
    figure(each.stays, 0),
    figure(each.targets_missed, 0, each.targets_missed ? "wide bad" : "wide"),
    figure(each.short_of_targets_kwh, 0, "wide"),
    figure(each.beyond_targets_kwh, 0, "wide"));
}

function showDays() {
  refill($("days"), days.toReversed().map(dayRow));
  const reasons = new Set(days.flatMap((each) => each.unknown));
  const on = (reason) => days.filter((each) => each.unknown.includes(reason)).map((each) => day(each.start)).join("; ");
  refill($("days-unknown"), [...reasons].map((reason) => element("li", "warn", `No gain for ${on(reason)}: ${UNKNOWN[reason]}.`)));
}

function stayRow(stay) {
  const time = (at) => (at ? dayAndClock(at) : "–");
  return element("tr", "",
    cell("", link(stay.ev_id, { ev: stay.ev_id })),
    cell("wide", time(stay.plugged_in_at)),
    cell("", time(stay.left_at)),
    cell("number", energy(stay.charged_kwh - stay.discharged_kwh)),
    cell("number wide", energy(stay.regulation_kwh)),
    cell("number wide", energy(stay.energy_kwh)),
    cell("number wide", stay.target_energy_kwh ? energy(stay.target_energy_kwh) : "None"));
}

async function showStays(path, signal) {
  const wanted = days?.find((each) => each.date === route().show) ?? days?.at(-1);
  if (wanted?.date !== open?.date) pager.restart();
  open = wanted;
  $("day-stays").hidden = !open;
  if (!open) return;
  const [after, { start, end, stays: total }] = [pager.cursor, open];
  const { stays, next } = await get(`${path}/stays?${new URLSearchParams({ start, end, after, limit: pager.size })}`, signal);
  if (after !== pager.cursor) return;
  say("stays-title", `Stays that ended on ${day(start)}`);
  refill($("stays"), stays.map(stayRow));
  pager.show({ count: stays.length, total: open.complete ? total : undefined, next, none: "No stay ended on this day." });
}

async function fetchDays(path, count, signal) {
  ({ days } = await get(`${path}/days?days=${count}`, signal, PATIENT));
  showDays();
}

export function watch(path, signal) {
  return every(60_000, signal, async () => {
    const count = $("days-count").value;
    // Turning a page or choosing a day does not ask for the days again.
    if (asked?.count !== count || Date.now() > asked.expires) {
      try {
        // The first sum of a large fleet's week takes seconds, so today comes before it.
        if (!days) await fetchDays(path, 1, signal);
        if (asked?.count !== count) say("days-note", "Adding up the days…", "quiet");
        await fetchDays(path, count, signal);
        asked = { count, expires: Date.now() + 10_000 };
        say("days-note", days.length ? "" : "The pool has run no slot in these days.", "quiet");
      } catch (error) {
        if (!(error instanceof Refusal) || error.status === 401) throw error;
        return say("days-note", `The days could not be added up: ${error.message}.`, "bad");
      }
    }
    showDays();
    await showStays(path, signal);
  });
}

function offerFile(id, file) {
  $(id).addEventListener("click", async () => {
    const [query, name] = file();
    say(`${id}-result`, "Preparing the file…", "quiet");
    try {
      await download(`${session.path}/${query}&format=csv`, `${session.pool.pool}-${name}.csv`);
      say(`${id}-result`, "");
    } catch (error) {
      say(`${id}-result`, explain(error), "bad");
    }
  });
}

offerFile("days-csv", () => [`days?days=${$("days-count").value}`, "days"]);
offerFile("stays-csv", () => [`stays?start=${open.start}&end=${open.end}`, `stays-${open.date}`]);
$("days-count").addEventListener("change", refresh);
