// The next 24 hours: prices, the plan, what could be sold, and what was.

import { plot, runsOf } from "./chart.js";
import { $, cell, element, refill, say } from "./dom.js";
import { clock, dayAndClock, number, power } from "./format.js";
import { PATIENT, Refusal, get } from "./service.js";
import { every, session } from "./session.js";

const HOUR_MS = 3_600_000;
const OFFERS_LAST_MS = 300_000; // Each costs the service a solve.
const MOST_BLOCKS = 96;
let shown = null;
let offered = null; // The latest offers, and what they were asked under.

const spans = (items) => items.map((item) => ({ ...item, from: Date.parse(item.start ?? item.time), to: Date.parse(item.end) }));
const iso = (ms) => new Date(ms).toISOString();

export function clear() {
  shown = offered = null;
  $("ahead-body").hidden = $("no-prices").hidden = true;
}

function meanOf(items, name, from, to) {
  const known = items.filter((item) => item[name] !== null && item.from < to && item.to > from);
  const weights = known.map((item) => Math.min(item.to, to) - Math.max(item.from, from));
  const sum = (values) => values.reduce((a, b) => a + b, 0);
  return known.length ? sum(known.map((item, k) => item[name] * weights[k])) / sum(weights) : null;
}

function hourRow(from, offers) {
  const { prices, steps, blocks } = shown;
  const figure = (items, name, write, className = "") => {
    const value = meanOf(items, name, from, from + HOUR_MS);
    return cell(`number ${className}`, value === null ? "–" : write(value));
  };
  const price = (value) => number(value, 3);
  const isAtRisk = blocks.some((block) => block.at_risk && block.from < from + HOUR_MS && block.to > from);
  return element("tr", "",
    cell("", dayAndClock(from)),
    figure(prices, "energy_price", price),
    figure(prices, "capability_price", price, "wide"),
    figure(steps, "baseline_kw", power),
    figure(offers, "offer_kw", power),
    figure(blocks, "sold_kw", (kw) => power(kw) + (isAtRisk ? ", at\u00a0risk" : ""), isAtRisk ? "bad" : ""));
}

function blockItem(block) {
  const sides = (up, down) => (up === down ? `±${power(up)}` : `${power(up)} up, ${power(down)} down`);
  const state = block.at_risk
    ? element("span", "bad", `At risk: the plan holds ${sides(block.held_up_kw, block.held_down_kw)}`)
    : element("span", block.at_risk === null ? "quiet" : "good", block.at_risk === null ? "No plan has looked at it" : "Held by the plan");
  const when = element("span", "", `${dayAndClock(block.start)} to ${clock(block.end)}`);
  return element("li", "", element("div", "heading", when, element("strong", "", sides(block.up_kw, block.down_kw))), state);
}

function draw() {
  const { start, end, prices, steps, blocks, madeAt } = shown;
  const offers = prices.length ? (offered?.blocks ?? []) : [];
  const stairs = (items, name) =>
    runsOf(items.filter((item) => item.from < end && item.to > start), (item) => item[name] !== null, (a, b) => a.to === b.from)
      .map((run) => run.flatMap((item) => [[item.from, item[name]], [item.to, item[name]]]));
  const boxes = (items) => items.map(({ from, to, up_kw: up, down_kw: down }) => [[from, -up], [from, down], [to, down], [to, -up]]);
  const eitherWay = offers.map((offer) => ({ ...offer, up_kw: offer.offer_kw, down_kw: offer.offer_kw }));
  $("no-prices").hidden = prices.length > 0;
  $("ahead-body").hidden = !prices.length && !blocks.length;
  say("prices-route", `PUT /${session.path}/prices`);

  const priced = { price: stairs(prices, "energy_price"), capability: stairs(prices, "capability_price") };
  plot($("price-chart"), { start, end, paths: priced, lines: 3, empty: "No prices" });
  const until = prices.at(-1)?.to;
  say("price-note", until < end ? `They end at ${dayAndClock(until)}. Beyond that, the plan assumes those of the latest day.` : "");
  plot($("plan-chart"), { start, end, paths: { delivered: stairs(steps, "baseline_kw") }, lines: 3, empty: "No plan" });
  const why = session.pool.policy === "wmra" ? "The policy wmra makes no plans." : "";
  say("plan-note", madeAt ? `Made at ${clock(madeAt)}, for the cars that were plugged in then.` : why);
  const sold = { offer: boxes(eitherWay), sold: boxes(blocks.filter((b) => !b.at_risk)), risk: boxes(blocks.filter((b) => b.at_risk)) };
  plot($("offer-chart"), { start, end, paths: sold, centred: true, covers: [1], empty: "Nothing on offer or sold" });
  const basis = offers.some((offer) => offer.basis === "history") ? "with the cars that usually arrive" : "for the cars that are plugged in, as too few days have been seen to count on arrivals";
  const worked = offers.length ? `Offers were worked out at ${clock(offered.time)}, ${basis}.` : prices.length ? "Working out the offers…" : "";
  say("offer-basis", offered?.refusal ? `No offers: ${offered.refusal}.` : worked);

  refill($("commitments"), blocks.slice(0, MOST_BLOCKS).map(blockItem));
  say("commitments-note", blocks.length > MOST_BLOCKS ? `And ${number(blocks.length - MOST_BLOCKS)} more.` : blocks.length ? "" : "Nothing is sold for these hours.");
  const first = Math.floor(start / HOUR_MS) * HOUR_MS;
  refill($("hours"), Array.from({ length: Math.ceil((end - first) / HOUR_MS) }, (_, k) => hourRow(first + k * HOUR_MS, offers)));
}

async function fetchOffers(path, signal) {
  const first = Math.ceil(shown.start / HOUR_MS) * HOUR_MS;
  const under = JSON.stringify([first, session.pool.mode, shown.prices.filter((price) => price.from >= first && price.from < first + 23 * HOUR_MS)]);
  if (!shown.prices.length || (offered?.under === under && Date.now() < offered.expires)) return;
  const asked = { under, time: shown.start, expires: Date.now() + OFFERS_LAST_MS };
  try {
    const { blocks } = await get(`${path}/offers?start=${iso(first)}&end=${iso(first + 24 * HOUR_MS)}`, signal, PATIENT);
    offered = { ...asked, blocks: spans(blocks) };
  } catch (error) {
    if (!(error instanceof Refusal) || error.status === 401) throw error;
    offered = { ...asked, refusal: error.message };
  }
  draw();
}

export function watch(path, signal) {
  return every(10_000, signal, async () => {
    // A replay pool has no time until its first slot, so its day begins with its prices.
    const start = Date.parse(session.overview.time ?? (await get(`${path}/prices`, signal)).prices[0]?.time) || Date.now();
    const end = start + 24 * HOUR_MS;
    const period = `?start=${iso(start)}&end=${iso(end)}`;
    const [{ prices }, { blocks }, plan] = await Promise.all(
      [`prices${period}`, `commitments${period}`, "plan"].map((name) => get(`${path}/${name}`, signal)));
    const sold = spans(blocks).map((block) => ({ ...block, sold_kw: Math.max(block.up_kw, block.down_kw) }));
    shown = { start, end, prices: spans(prices), steps: spans(plan.steps), madeAt: plan.made_at, blocks: sold.filter((block) => block.sold_kw) };
    draw();
    await fetchOffers(path, signal);
  });
}
