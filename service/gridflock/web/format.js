// Write values for people. Every time on the page is in the pool's zone.

const CLOCK = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const DATE = { year: "numeric", month: "2-digit", day: "2-digit" };
let timeZone = "UTC";

// Return the zone in use, which is UTC if the browser does not know the pool's.
export function useZone(name) {
  try {
    new Intl.DateTimeFormat(undefined, { timeZone: name });
    return (timeZone = name);
  } catch {
    return (timeZone = "UTC");
  }
}

export function number(value, digits = 0) {
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return value.toLocaleString(undefined, { ...options, signDisplay: "negative" }).replace("-", "−");
}

export function power(kw) {
  const [value, unit] = Math.abs(kw) >= 10_000 ? [kw / 1000, "MW"] : [kw, "kW"];
  return `${number(value, Math.abs(value) < 100 ? 1 : 0)}\u00a0${unit}`;
}

export const energy = (kwh) => (kwh === null ? "Unknown" : `${number(kwh, 1)}\u00a0kWh`);
export const counted = (count, one, many) => `${number(count)} ${count === 1 ? one : many}`;

export function duration(seconds) {
  const [value, unit] = seconds < 120 ? [seconds, "s"] : seconds < 7200 ? [seconds / 60, "min"] : [seconds / 3600, "h"];
  return `${number(value)}\u00a0${unit}`;
}

const written = (time, options) => new Date(time).toLocaleString(undefined, { ...options, timeZone });
export const clock = (time, seconds = false) => written(time, seconds ? { ...CLOCK, second: "2-digit" } : CLOCK);
export const dayAndClock = (time) => `${written(time, { weekday: "short" })} ${clock(time)}`;
export const day = (time) => written(time, { weekday: "short", day: "numeric", month: "short" });

// What the zone's clocks show, as a datetime-local field holds it.
export function wallTime(time) {
  const parts = new Intl.DateTimeFormat("en", { ...DATE, ...CLOCK, timeZone }).formatToParts(new Date(time));
  const { year, month, day, hour, minute } = Object.fromEntries(parts.map((part) => [part.type, part.value]));
  return `${year}-${month}-${day}T${hour}:${minute}`;
}

export const offsetMs = (time) => Date.parse(`${wallTime(time)}Z`) - Math.floor(time / 60_000) * 60_000;
