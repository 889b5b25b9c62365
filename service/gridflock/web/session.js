// What all views know of the pool on show, and how they keep up with it.

const news = new EventTarget();

// `pool` and `overview` are the latest replies of those routes.
export const session = { path: null, pool: null, overview: null, mayAct: false };

// Have every poll look again now, as after an action.
export const refresh = () => news.dispatchEvent(new Event("refresh"));

export async function every(ms, signal, work) {
  while (!signal.aborted) {
    const { promise: due, resolve } = Promise.withResolvers();
    news.addEventListener("refresh", resolve, { once: true, signal });
    if (!document.hidden) await work();
    setTimeout(resolve, ms);
    await due;
    news.removeEventListener("refresh", resolve);
  }
}

document.addEventListener("visibilitychange", refresh);
