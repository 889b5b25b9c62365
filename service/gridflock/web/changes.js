// One line of the record of who changed what.

import { cell, element } from "./dom.js";
import { clock, day, dayAndClock, number, power } from "./format.js";
import { link } from "./route.js";

const KINDS = { pool: "The pool", site: "Site", commitments: "Commitments", prices: "Prices" };
const UNITS = { kw: "kW", kwh: "kWh", a: "A", seconds: "s", percent: "%", at: "", id: "" };
const MOST_FIELDS = 4;

function valueText(name, value) {
  if (value == null) return "none";
  if (typeof value === "number") return number(value, Number.isInteger(value) ? 0 : Math.abs(value) < 1 ? 3 : 1);
  if (/^\d{4}-\d\d-\d\dT.*Z$/.test(value) && !name.endsWith("_id")) return dayAndClock(value);
  return name === "mode" ? value.replaceAll("_", " ") : typeof value === "object" ? JSON.stringify(value) : String(value);
}

function blocksText(blocks) {
  const most = Math.max(...blocks.flatMap((block) => [block.up_kw, block.down_kw]));
  const amount = most ? `${blocks.length > 1 ? `${blocks.length} blocks of up to ` : ""}${power(most)}` : "Nothing";
  return `${amount} from ${dayAndClock(blocks[0].start)} to ${dayAndClock(blocks.at(-1).end)}`;
}

function summary({ kind, action, before, after }) {
  if (action === "deleted") return "Deleted";
  if (kind === "commitments" && after.blocks?.length) return blocksText(after.blocks);
  if (kind === "prices") return `${number(after.count)} from ${dayAndClock(after.start)} to ${dayAndClock(after.end)}`;
  const parts = Object.keys({ ...before, ...after }).filter((name) => action !== "created" || after[name] != null).map((name) => {
    const was = name in before ? `${valueText(name, before[name])} → ` : "";
    const words = name.split("_");
    const unit = words.at(-1) in UNITS ? UNITS[words.pop()] : "";
    return `${words.join(" ")}: ${was}${valueText(name, after[name])}${unit && after[name] != null ? `\u00a0${unit}` : ""}`;
  });
  const more = parts.length > MOST_FIELDS ? `; and ${parts.length - MOST_FIELDS} more` : "";
  return (action === "created" ? "Created with " : "") + parts.slice(0, MOST_FIELDS).join("; ") + more;
}

export function changeRow(change) {
  const { time, key, role, kind, id } = change;
  const what = kind === "ev" ? link(id, { ev: id }) : kind === "site" ? `Site ${id}` : (KINDS[kind] ?? kind);
  return element("tr", "",
    cell("quiet", `${day(time)}, ${clock(time)}`),
    cell("", key ? `${key} (${role})` : role),
    cell("", what),
    cell("", summary(change)));
}
