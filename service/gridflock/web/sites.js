// The sites as a tree, a page at a time.

import { $, Pager, bar, cell, element, refill, whenTyped } from "./dom.js";
import { duration, number, power } from "./format.js";
import { go, href, route } from "./route.js";
import { get } from "./service.js";
import { every, refresh } from "./session.js";

export const pager = new Pager("tree-note", 25, refresh);

const limitOf = (site) => (site.load_kw < 0 ? site.export_limit_kw : site.import_limit_kw);

export function loadText(site) {
  const [kw, limit, way] = [Math.abs(site.load_kw), limitOf(site), site.load_kw < 0 ? "out" : "in"];
  if (limit === null) return `${power(kw)} ${way}`;
  return `${limit < 10_000 ? number(kw) : power(kw)} of ${power(limit)} ${way}`;
}

// The fuller of the site's power and its busiest phase, with the building's part of it first.
export function loadBar(site) {
  const [kw, limit] = [Math.abs(site.load_kw), limitOf(site)];
  const phase = site.phase_limit_a && site.load_a ? Math.max(...site.load_a) / site.phase_limit_a : 0;
  const load = Math.max(limit === null || !kw ? 0 : kw / limit, phase);
  const other = kw ? Math.min(load, 1) * Math.min(site.other_kw / site.load_kw, 1) : 0;
  return bar(load, [["other", "width", other]], site.over_limit ? "bad" : load > 0.95 ? "warn" : "");
}

function meterCell({ meter_age_seconds: age, meter_silent: isSilent }) {
  if (isSilent) return cell("warn", age === null ? "Never heard" : `Silent for ${duration(age)}`);
  return age === null ? cell("quiet", "None") : cell("", `${duration(age)} old`);
}

function row(site) {
  const name = cell(site.depth ? "fed" : "root", site.site_id);
  name.style.setProperty("--depth", site.depth);
  if (site.over_limit) name.append(" ", element("span", "mark bad", "Over its limit"));
  const amps = site.phase_limit_a && site.load_a ? `; ${site.load_a.map((a) => number(a)).join(", ")} of ${number(site.phase_limit_a)}\u00a0A` : "";
  const cells = [
    name,
    cell("load", loadText(site) + amps, loadBar(site)),
    cell("number", power(site.power_kw)),
    cell("number", site.other_kw || site.meter_age_seconds !== null ? power(site.other_kw) : "–"),
    cell(site.headroom_kw < -0.05 ? "number bad" : "number", site.headroom_kw === null ? "No limit" : power(site.headroom_kw)),
    cell("number wide", number(site.plugged_in)),
    meterCell(site),
  ];
  // A phone has no room for the heading, so there each figure is labelled.
  const headings = $("tree").parentNode.querySelectorAll("th");
  cells.forEach((node, k) => k > 1 && (node.dataset.label = headings[k].textContent));
  return element("tr", "", ...cells);
}

function query() {
  const only = $("tree-filter").value;
  return `${new URLSearchParams({ limit: pager.size, offset: pager.cursor || 0, search: $("tree-search").value, ...(only && { only }) })}`;
}

export function watch(path, signal) {
  const wanted = [...$("tree-filter").options].find((option) => option.value === route().show)?.value ?? "";
  if (wanted !== $("tree-filter").value) {
    [$("tree-filter").value, $("tree-search").value] = [wanted, ""];
    pager.restart();
  }
  return every(2000, signal, async () => {
    const asked = query();
    const { sites, total } = await get(`${path}/site-tree?${asked}`, signal);
    if (asked !== query()) return;
    const first = pager.cursor || 0;
    const isNarrowed = $("tree-search").value || $("tree-filter").value;
    const none = isNarrowed ? "No site matches." : `This pool has no sites. Add one with PUT /${path}/sites/NAME.`;
    refill($("tree"), sites.map(row));
    pager.show({ count: Math.min(total - first, pager.size), total, next: first + pager.size < total ? first + pager.size : null, none });
  });
}

whenTyped($("tree-search"), () => pager.restart());
$("tree-filter").addEventListener("change", () => {
  pager.restart();
  go(href({ show: $("tree-filter").value }));
});
