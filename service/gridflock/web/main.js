// Keep the page connected to one pool, and say so plainly when it is not.

import * as ahead from "./ahead.js";
import * as days from "./days.js";
import { $, say } from "./dom.js";
import * as ev from "./ev.js";
import * as fleet from "./fleet.js";
import { useZone } from "./format.js";
import * as modes from "./modes.js";
import * as now from "./now.js";
import { go, href, route } from "./route.js";
import { Refusal, get, key, poolPath } from "./service.js";
import { every, session } from "./session.js";
import * as sites from "./sites.js";

// Only the view on show asks the service for anything.
const VIEWS = new Map(Object.entries({ now, ahead, days, sites, modes }));
const root = document.documentElement;
const main = document.querySelector("main");
let connection = new AbortController();

function showLink(label, tone, message = "") {
  Object.assign($("link"), { textContent: label, className: `pill ${tone}` });
  Object.assign($("banner"), { textContent: message, hidden: !message });
  main.classList.toggle("stale", Boolean(message));
}

async function choosePool(signal) {
  const { pools, unavailable } = await get("v1/pools", signal);
  const names = [...pools.map((pool) => pool.pool), ...unavailable].sort();
  const wanted = [route().pool, "default", names[0]];
  const pool = wanted.find((name) => names.includes(name));
  const options = [...$("pool").options].map((option) => option.value);
  if (options.join("/") !== names.join("/")) $("pool").replaceChildren(...names.map((name) => new Option(name, name)));
  $("pool").value = pool;
  return pool;
}

async function showPool(path, signal) {
  [session.pool, session.overview] = await Promise.all([get(path, signal), get(`${path}/overview`, signal)]);
  const zone = useZone(session.pool.timezone);
  say("zone", `Times in ${zone}`);
  // The service reads a departure in the pool's zone, even if this browser cannot show that one.
  say("departure-zone", session.pool.timezone);
  now.showPool();
  modes.showPool();
}

// Show what the address names, now and whenever it changes. Reject when any of that fails.
function followRoute(path, signal) {
  const { promise, reject } = Promise.withResolvers();
  const running = {};
  const keep = (part, name, start) => {
    if (running[part]?.name === name) return;
    running[part]?.stop.abort();
    const stop = new AbortController();
    running[part] = { name, stop };
    start(AbortSignal.any([signal, stop.signal]))?.catch((error) => stop.signal.aborted || reject(error));
  };
  const { pool } = route();
  const show = () => {
    const wanted = route();
    if (wanted.pool !== pool) return connect();
    const view = VIEWS.has(wanted.view) ? wanted.view : "now";
    for (const tab of $("views").querySelectorAll("a")) {
      const name = tab.dataset.view;
      tab.href = href({ view: name === "now" ? null : name, show: null, ev: null });
      tab.ariaCurrent = name === view ? "page" : null;
      $(`${name}-view`).hidden = name !== view;
      if (name === view) document.title = `${wanted.ev ?? tab.textContent} · ${session.pool.pool} · Gridflock`;
    }
    keep("view", `${view} ${wanted.show}`, (own) => VIEWS.get(view).watch(path, own));
    keep("ev", wanted.ev ?? "", (own) => (wanted.ev ? ev.watch(path, wanted.ev, own) : ev.hide()));
  };
  addEventListener("popstate", show, { signal });
  show();
  return promise;
}

async function watch(signal) {
  const [pool, me] = await Promise.all([choosePool(signal), get("v1/me", signal)]);
  $("key-prompt").close();
  $("forget").hidden = !key.get();
  if (pool === undefined) {
    main.hidden = $("views").hidden = $("mode-sign").hidden = true;
    throw new Refusal(404, "there are no pools. Create one with PUT /v1/pools/NAME");
  }
  // An EV of the same id in another pool is not the one that a link meant.
  if (pool !== route().pool) history.replaceState(null, "", href({ pool, ...(route().pool && { ev: null }) }));
  const path = poolPath(pool);
  if (path !== session.path) {
    for (const part of [fleet, ...VIEWS.values()]) {
      part.clear?.();
      part.pager?.restart();
    }
  }
  const showMe = ({ name, role }) => {
    session.mayAct = ["admin", "operator"].includes(role);
    say("me", key.get() ? (name ? `${name} (${role})` : role) : "");
  };
  session.path = path;
  showMe(me);
  await showPool(path, signal);
  main.hidden = $("views").hidden = false;
  showLink("Live", "good");
  await Promise.all([
    followRoute(path, signal),
    every(2000, signal, () => showPool(path, signal)),
    every(5000, signal, async () => {
      showMe(await get("v1/me", signal));
      if ((await choosePool(signal)) !== pool) connect();
    }),
  ]);
}

function askForKey(message) {
  key.forget();
  main.hidden = $("views").hidden = $("mode-sign").hidden = $("forget").hidden = true;
  say("me", "");
  ev.hide();
  $("confirm").close();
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
  connection.abort();
  go(href({ pool: $("pool").value, ev: null, show: null }));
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
