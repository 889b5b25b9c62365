// The first screen: the tiles, the chart of the latest slots, and the most loaded sites.

import { showAttention } from "./attention.js";
import { plot, runsOf } from "./chart.js";
import { $, element, refill, say } from "./dom.js";
import { watchFleet } from "./fleet.js";
import { counted, duration, number, power } from "./format.js";
import { link } from "./route.js";
import { follow, get } from "./service.js";
import { every, session } from "./session.js";
import { loadBar, loadText } from "./sites.js";

const KEPT_SLOTS = 300;
let slots = [];

function tile(name, value, note = "", className = "") {
  say(name, value, className);
  if (note !== null) say(`${name}-note`, note);
}

export function clear() {
  slots = [];
  for (const name of ["requested", "delivered", "shortfall", "score", "offer", "charge"]) tile(name, "–");
}

function drawChart() {
  const end = Date.parse(slots.at(-1)?.time);
  const recent = slots.filter((slot) => Date.parse(slot.time) > end - 1000 * KEPT_SLOTS * session.pool.slot_seconds);
  const follows = (before, slot) => Date.parse(slot.time) <= Date.parse(before.valid_until) + 1000;
  const runs = (hasValue = () => true) => runsOf(recent, hasValue, follows);
  const line = (name) => (run) => run.map((slot) => [Date.parse(slot.time), slot[name]]);
  const [requested, allocated] = [line("requested_kw"), line("allocated_kw")];
  const paths = {
    shortfall: runs().map((run) => [...requested(run), ...allocated(run).reverse()]),
    requested: runs().map(requested),
    expected: runs((slot) => slot.delivered_kw === null).map(allocated),
    delivered: runs((slot) => slot.delivered_kw !== null).map(line("delivered_kw")),
  };
  for (const name of ["expected", "delivered"]) $(`${name}-legend`).hidden = !paths[name].length;
  const start = Math.min(Date.parse(recent[0]?.time), end - 10_000);
  plot($("chart"), { start, end, paths, covers: [2], centred: true, empty: "No slots yet" });
}

function showDelivered(slot) {
  if (slot.delivered_kw === null) return tile("delivered", power(slot.allocated_kw), "Only expected: no meter readings", "quiet");
  const { metered_evs: metered, plugged_in: cars } = slot;
  const meters = metered < cars ? `${number(metered)} of ${number(cars)} meters` : counted(cars, "meter", "meters");
  const age = session.overview.reading_age_seconds;
  tile("delivered", power(slot.delivered_kw), `By ${meters}${age === null ? "" : `, ${duration(age)}\u00a0old`}`);
}

function showSlot(slot) {
  const asked = slot.requested_kw;
  const meaning = asked > 0 ? "Absorb from the grid" : asked < 0 ? "Supply the grid" : "Hold the baseline";
  tile("requested", power(asked), slot.source === "feed" ? meaning : "The service's own slot");
  showDelivered(slot);
  const large = Math.abs(slot.shortfall_kw) > Math.max(0.02 * Math.abs(asked), 0.05);
  tile("shortfall", power(slot.shortfall_kw), null, large ? "bad" : "");
  say("baseline", ` of ${power(slot.baseline_kw)}`);
}

function showMarket(hour, offer) {
  tile("offer", power(offer.offer_kw), `Up ${power(offer.up_kw)}, down\u00a0${power(offer.down_kw)}`);
  say("shortfall-note", hour ? `Cost this hour: ${number(hour.external_cost, 2)}` : "");
  if (hour?.score == null) return tile("score", "–", "Nothing to score yet");
  const parts = ["correlation", "delay", "precision"].map((name) => `${name}\u00a0${number(hour[name], 2)}`);
  const note = `${hour.basis[0].toUpperCase()}${hour.basis.slice(1)}: ${parts.join(", ")}`;
  tile("score", number(hour.score, 3), note, hour.score < 0.75 ? "bad" : "");
}

export function showPool() {
  const { state_of_charge: charge, plugged_in: plugged } = session.pool.status;
  tile("charge", charge === null ? "–" : `${number(100 * charge)}%`, `${number(plugged)} plugged in`);
  if (slots.length) showDelivered(slots.at(-1));
  showAttention();
}

function showSites({ sites, total }) {
  const row = (site) => element("li", "",
    element("div", "heading", element("span", "", site.site_id), element("span", "quiet", loadText(site))),
    loadBar(site));
  refill($("sites"), sites.map(row));
  const all = link(`All ${number(total)} sites`, { view: "sites", show: null });
  refill($("sites-note"), total > sites.length ? [all] : total ? [] : [element("span", "", "No site has a limit set.")]);
}

async function watchSlots(path, signal) {
  ({ slots } = await get(`${path}/slots?page=last&limit=${KEPT_SLOTS}`, signal));
  drawChart();
  await follow(path, signal, (slot) => {
    slots = [...slots.filter((earlier) => earlier.slot < slot.slot), slot].slice(-KEPT_SLOTS);
    showSlot(slot);
    drawChart();
  });
}

export function watch(path, signal) {
  return Promise.all([
    watchSlots(path, signal),
    watchFleet(path, signal),
    every(2000, signal, async () => showSites(await get(`${path}/sites?order=load&limit=4`, signal))),
    every(5000, signal, async () => {
      const latest = session.pool.status.last_slot_at;
      const asked = [`performance${latest ? `?start=${latest}` : ""}`, "capacity"];
      const [{ hours }, offer] = await Promise.all(asked.map((name) => get(`${path}/${name}`, signal)));
      showMarket(hours.at(-1), offer);
    }),
  ]);
}
