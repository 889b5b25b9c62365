// The list of what needs attention. Each item leads to what it counts.

import { $, button, element, refill } from "./dom.js";
import { setFilter } from "./fleet.js";
import { counted, duration } from "./format.js";
import { link } from "./route.js";
import { session } from "./session.js";

export function showAttention() {
  const { pool, overview } = session;
  const { statuses, modes, feed_age_seconds: age } = pool.status;
  const items = [];
  if (age === null) items.push(element("li", "warn", "The grid's feed has not sent a slot yet"));
  else if (pool.clock === "live" && age > pool.hold_seconds) {
    items.push(element("li", "bad", `The feed has been silent for ${duration(age)}. Cars still charge.`));
  }
  for (const [count, leadsTo, one, many, tone] of [
    [overview.sites_over_limit, { view: "sites", show: "over_limit" }, "site is over its limit", "sites are over their limit", "bad"],
    [overview.commitments_at_risk, { view: "ahead" }, "commitment is at risk", "commitments are at risk", "bad"],
    [pool.status.targets_at_risk, "evs?at_risk=true", "target is at risk", "targets are at risk", "bad"],
    [overview.silent_site_meters, { view: "sites", show: "meter_silent" }, "site meter is silent", "site meters are silent", "warn"],
    [statuses.silent, "evs?status=silent", "car is silent", "cars are silent", "warn"],
    [statuses.not_following, "evs?status=not_following", "charger is not following", "chargers are not following", "warn"],
    [statuses.below_range, "evs?status=below_range", "battery is below its range", "batteries are below their range", "warn"],
    [(modes.charge_now ?? 0) + (modes.pause ?? 0), "overrides?", "stay has a mode", "stays have a mode", "ordered"],
  ]) {
    if (!count) continue;
    const label = counted(count, one, many);
    const control = leadsTo.view ? link(label, leadsTo, tone) : button(label, () => setFilter(leadsTo), `link ${tone}`);
    control.dataset.name = one;
    items.push(element("li", "", control));
  }
  refill($("attention"), items.length ? items : [element("li", "good", "Nothing")]);
}
