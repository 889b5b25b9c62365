// The address says which pool, view and EV are on show, so links, back and reload all work.

import { element } from "./dom.js";

export const route = () => Object.fromEntries(new URLSearchParams(location.search));

export function href(changes) {
  return `?${new URLSearchParams(Object.entries({ ...route(), ...changes }).filter(([, value]) => value))}`;
}

export function go(address) {
  if (address !== (location.search || "?")) history.pushState(null, "", address);
  dispatchEvent(new PopStateEvent("popstate"));
}

export function link(label, changes, className = "") {
  const node = element("a", `link ${className}`, label);
  node.href = href({ ev: null, ...changes });
  node.dataset.name = label;
  return node;
}

addEventListener("click", (event) => {
  const address = event.target.closest("a[href^='?']")?.getAttribute("href");
  if (!address || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  go(address);
});
