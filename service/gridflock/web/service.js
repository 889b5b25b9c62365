// Talk to the service. Paths are relative, so the page also works behind a proxy's prefix.

const KEY = "gridflock-key";
const SILENCE_MS = 15_000; // The service sends something every 5 s.
export const PATIENT = 120_000; // For reports, which may read weeks of history.

export const key = {
  get: () => sessionStorage.getItem(KEY),
  set: (value) => sessionStorage.setItem(KEY, value),
  forget: () => sessionStorage.removeItem(KEY),
};

export class Refusal extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

export const poolPath = (pool) => `v1/pools/${encodeURIComponent(pool)}`;

async function request(path, signal, options = {}) {
  const headers = { ...options.headers, ...(key.get() && { Authorization: `Bearer ${key.get()}` }) };
  const response = await fetch(path, { ...options, headers, signal, cache: "no-store" });
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  throw new Refusal(response.status, problem.detail ?? response.statusText);
}

export async function get(path, signal, patienceMs = SILENCE_MS) {
  return (await request(path, AbortSignal.any([signal, AbortSignal.timeout(patienceMs)]))).json();
}

export async function patch(path, change) {
  const options = { method: "PATCH", headers: { "Content-Type": "application/merge-patch+json" }, body: JSON.stringify(change) };
  return (await request(path, AbortSignal.timeout(SILENCE_MS), options)).json();
}

// A plain link could not send the key.
export async function download(path, name) {
  const file = URL.createObjectURL(await (await request(path, AbortSignal.timeout(PATIENT))).blob());
  Object.assign(document.createElement("a"), { href: file, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(file), 60_000);
}

export function explain(error) {
  if (!(error instanceof Refusal)) return "The service did not answer. Check whether it was done, and try again.";
  return `${error.status < 500 ? "Refused" : "Failed"}: ${error.message}.`;
}

// Call onSlot for each slot, and throw when the stream ends. EventSource cannot send a key.
export async function follow(path, signal, onSlot) {
  const response = await request(`${path}/stream?setpoints=none`, signal);
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let pending = ""; ; ) {
    const watchdog = setTimeout(() => reader.cancel().catch(() => {}), SILENCE_MS);
    const { value, done } = await reader.read().finally(() => clearTimeout(watchdog));
    if (done) throw new Error("the stream ended");
    const lines = (pending + value).split("\n");
    pending = lines.pop();
    for (const line of lines) if (line.startsWith("data: ")) onSlot(JSON.parse(line.slice(6)));
  }
}
