// Build elements and format values. Strings only ever become text nodes, never markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

export function button(label, onClick, className = "link") {
  const node = element("button", className, label);
  node.type = "button";
  node.dataset.name = label;
  node.addEventListener("click", onClick);
  return node;
}

// Replace a list's contents, and leave the keyboard's focus on the button of the same name.
export function refill(parent, children) {
  const focused = parent.contains(document.activeElement) && document.activeElement.dataset.name;
  parent.replaceChildren(...children);
  if (focused) focusOn(parent, focused);
}

export function focusOn(parent, name) {
  [...parent.querySelectorAll("button")].find((node) => node.dataset.name === name)?.focus();
}

// A bar filled to a fraction, with marks given as [class, fraction].
export function bar(fraction, marks = [], className = "") {
  const part = (name, side, value) => {
    const node = element("span", name);
    node.style[side] = `${100 * Math.min(Math.max(value, 0), 1)}%`;
    return node;
  };
  const placed = marks.map(([name, value]) => part(name, "left", value));
  return element("div", `bar ${className}`, part("fill", "width", fraction), ...placed);
}

export function number(value, digits = 0) {
  const options = { minimumFractionDigits: digits, maximumFractionDigits: digits };
  return value.toLocaleString(undefined, { ...options, signDisplay: "negative" }).replace("-", "−");
}

export function power(kw) {
  const [value, unit] = Math.abs(kw) >= 10_000 ? [kw / 1000, "MW"] : [kw, "kW"];
  return `${number(value, Math.abs(value) < 100 ? 1 : 0)}\u00a0${unit}`;
}

export function clock(time, seconds = false) {
  const options = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  return new Date(time).toLocaleTimeString(undefined, seconds ? { ...options, second: "2-digit" } : options);
}

export const dayAndClock = (time) =>
  `${new Date(time).toLocaleDateString(undefined, { weekday: "short" })} ${clock(time)}`;
