// The tiles, the list of what needs attention, and the sites.

import { $, bar, button, element, number, power, refill } from "./dom.js";

function tile(name, value, note = "", className = "") {
  Object.assign($(name), { textContent: value, className });
  if (note !== null) $(`${name}-note`).textContent = note;
}

export function clearOverview() {
  for (const name of ["requested", "delivered", "shortfall", "score", "offer", "charge"]) tile(name, "–");
}

export function showSlot(slot) {
  const asked = slot.requested_kw;
  const meaning = asked > 0 ? "Absorb from the grid" : asked < 0 ? "Supply the grid" : "Hold the baseline";
  tile("requested", power(asked), slot.source === "feed" ? meaning : "The service's own slot");
  tile("delivered", power(slot.allocated_kw), `From a baseline of ${power(slot.baseline_kw)}`);
  const large = Math.abs(slot.shortfall_kw) > Math.max(0.02 * Math.abs(asked), 0.05);
  tile("shortfall", power(slot.shortfall_kw), null, large ? "bad" : "");
}

export function showMarket(hour, offer) {
  tile("offer", power(offer.offer_kw), `Up ${power(offer.up_kw)}, down\u00a0${power(offer.down_kw)}`);
  $("shortfall-note").textContent = hour ? `Cost this hour: ${number(hour.external_cost, 2)}` : "";
  if (hour?.score == null) return tile("score", "–", "Nothing to score yet");
  const parts = ["correlation", "delay", "precision"].map((name) => `${name}\u00a0${number(hour[name], 2)}`);
  const note = `${hour.basis[0].toUpperCase()}${hour.basis.slice(1)}: ${parts.join(", ")}`;
  tile("score", number(hour.score, 3), note, hour.score < 0.75 ? "bad" : "");
}

export function showPool(pool, onFilter) {
  const { statuses, state_of_charge: charge, plugged_in: plugged, feed_age_seconds: age } = pool.status;
  tile("charge", charge === null ? "–" : `${number(100 * charge)}%`, `${number(plugged)} plugged in`);

  const items = [];
  if (age === null) items.push(element("li", "warn", "The grid's feed has not sent a slot yet"));
  else if (pool.clock === "live" && age > pool.hold_seconds) {
    const since = age < 120 ? `${number(age)} s` : `${number(age / 60)} min`;
    items.push(element("li", "bad", `The feed has been silent for ${since}. Cars still charge.`));
  }
  for (const [count, filter, one, many, tone] of [
    [pool.status.targets_at_risk, "at_risk=true", "target is at risk", "targets are at risk", "bad"],
    [statuses.silent, "status=silent", "car is silent", "cars are silent", "warn"],
    [statuses.not_following, "status=not_following", "charger is not following", "chargers are not following", "warn"],
    [statuses.below_range, "status=below_range", "battery is below its range", "batteries are below their range", "warn"],
  ]) {
    if (!count) continue;
    const link = button(`${number(count)} ${count > 1 ? many : one}`, () => onFilter(filter), `link ${tone}`);
    link.dataset.name = one;
    items.push(element("li", "", link));
  }
  refill($("attention"), items.length ? items : [element("li", "good", "Nothing")]);
}

export function showSites({ sites, total }) {
  const rows = sites.map((site) => {
    const exporting = site.power_kw < 0;
    const [kw, limit] = [Math.abs(site.power_kw), exporting ? site.export_limit_kw : site.import_limit_kw];
    const load = limit === null || !kw ? 0 : kw / limit;
    const against = limit === null ? `${power(kw)}, no limit` : `${number(kw)} of ${power(limit)}`;
    const figures = element("span", "quiet", `${against} ${exporting ? "out" : "in"}`);
    const heading = element("div", "heading", element("span", "", site.site_id), figures);
    return element("li", "", heading, bar(load, [], load > 0.95 ? "warn" : ""));
  });
  refill($("sites"), rows);
  const some = total > sites.length ? `The ${sites.length} most loaded of ${number(total)}` : "";
  $("sites-note").textContent = total ? some : "No site has a limit set.";
}
