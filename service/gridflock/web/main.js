// Keep the page connected to one pool, and say so plainly when it is not.

import { KEPT_SLOTS, drawChart } from "./chart.js";
import { $ } from "./dom.js";
import * as fleet from "./fleet.js";
import * as overview from "./overview.js";
import { Refusal, follow, get, key, poolPath } from "./service.js";

const root = document.documentElement;
const main = document.querySelector("main");
let connection = new AbortController();
let shownPool = null;

function showLink(label, tone, message = "") {
  Object.assign($("link"), { textContent: label, className: `pill ${tone}` });
  Object.assign($("banner"), { textContent: message, hidden: !message });
  main.classList.toggle("stale", Boolean(message));
}

async function every(ms, signal, work) {
  while (!signal.aborted) {
    if (!document.hidden) await work();
    await new Promise((resolve) => setTimeout(resolve, ms));
  }
}

async function choosePool(signal) {
  const { pools, unavailable } = await get("v1/pools", signal);
  const names = [...pools.map((pool) => pool.pool), ...unavailable].sort();
  const wanted = [new URLSearchParams(location.search).get("pool"), "default", names[0]];
  const pool = wanted.find((name) => names.includes(name));
  const options = [...$("pool").options].map((option) => option.value);
  if (options.join("/") !== names.join("/")) $("pool").replaceChildren(...names.map((name) => new Option(name, name)));
  $("pool").value = pool;
  return pool;
}

async function showFleet(path, signal) {
  const [query, id] = [fleet.evsQuery(), fleet.openEvId()];
  const page = await get(`${path}/evs?${query}`, signal);
  if (query === fleet.evsQuery()) fleet.showEvs(page);
  if (id === null) return;
  const ev = await get(`${path}/evs/${encodeURIComponent(id)}`, signal).catch((error) => {
    if (error.status !== 404) throw error;
  });
  if (id === fleet.openEvId()) fleet.showEv(ev);
}

async function watch(signal) {
  const pool = await choosePool(signal);
  $("key-prompt").close();
  $("forget").hidden = !key.get();
  main.hidden = pool === undefined;
  if (pool === undefined) throw new Refusal(404, "there are no pools. Create one with PUT /v1/pools/NAME");
  if (pool !== shownPool) {
    shownPool = pool;
    overview.clearOverview();
    fleet.resetFleet();
  }
  const path = poolPath(pool);
  let { slots } = await get(`${path}/slots?page=last&limit=${KEPT_SLOTS}`, signal);
  drawChart(slots);
  showLink("Live", "good");
  await Promise.all([
    follow(pool, signal, (slot) => {
      slots = [...slots.filter((earlier) => earlier.slot < slot.slot), slot].slice(-KEPT_SLOTS);
      overview.showSlot(slot);
      drawChart(slots);
    }),
    new Promise((_, fail) => fleet.whenFleetViewChanges(() => showFleet(path, signal).catch(fail))),
    every(2000, signal, async () => {
      overview.showPool(await get(path, signal), fleet.setFilter);
      overview.showSites(await get(`${path}/sites?order=load&limit=5`, signal));
      await showFleet(path, signal);
    }),
    every(5000, signal, async () => {
      const since = slots.length ? `?start=${slots.at(-1).time}` : "";
      const { hours } = await get(`${path}/performance${since}`, signal);
      overview.showMarket(hours.at(-1), await get(`${path}/capacity`, signal));
      if ((await choosePool(signal)) !== pool) connect();
    }),
  ]);
}

function askForKey(message) {
  key.forget();
  main.hidden = $("forget").hidden = true;
  showLink("Locked", "warn");
  $("key-error").textContent = message;
  if (!$("key-prompt").open) $("key-prompt").showModal();
}

function connect() {
  connection.abort();
  if (root.dataset.needsKey === "true" && !key.get()) return askForKey("");
  const own = (connection = new AbortController());
  watch(own.signal).catch((error) => {
    if (own.signal.aborted) return;
    own.abort();
    if (error.status === 401 || (error.status === 403 && key.get())) {
      return askForKey(key.get() ? "That key cannot read this service." : "");
    }
    if (error instanceof Refusal) showLink("Error", "bad", `The service says: ${error.message}.`);
    else showLink("Disconnected", "bad", "Cannot reach the service, so these figures are old. Trying again…");
    setTimeout(() => connection === own && connect(), 1500);
  });
}

$("pool").addEventListener("change", () => {
  history.replaceState(null, "", `?${new URLSearchParams({ pool: $("pool").value })}`);
  connect();
});
$("key-prompt").addEventListener("cancel", (event) => event.preventDefault());
$("key-prompt").addEventListener("submit", (event) => {
  event.preventDefault();
  key.set($("key").value.trim());
  $("key").value = "";
  connect();
});
$("forget").addEventListener("click", () => {
  connection.abort();
  askForKey("");
});
$("theme").addEventListener("click", () => {
  const dark = root.dataset.theme ? root.dataset.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  localStorage.setItem("gridflock-theme", (root.dataset.theme = dark ? "light" : "dark"));
});

root.dataset.theme = localStorage.getItem("gridflock-theme") ?? "";
connect();
