// Build elements. Strings only ever become text nodes, never markup.

export const $ = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children);
  return node;
}

export const cell = (className, ...children) => element("td", className, ...children);

export function button(label, onClick, className = "link") {
  const node = element("button", className, label);
  node.type = "button";
  node.dataset.name = label;
  node.addEventListener("click", onClick);
  return node;
}

// Replace a list's contents, and leave the keyboard's focus on the control of the same name.
// Children that have not changed stay, so that a poll spoils no click or selection in them.
export function refill(parent, children) {
  const focused = parent.contains(document.activeElement) && document.activeElement.dataset.name;
  const old = [...parent.children];
  children.forEach((child, k) => {
    if (!old[k]) parent.append(child);
    else if (!old[k].isEqualNode(child)) old[k].replaceWith(child);
  });
  for (const child of old.slice(children.length)) child.remove();
  if (focused) focusOn(parent, focused);
}

export function focusOn(parent, name) {
  [...parent.querySelectorAll("[data-name]")].find((node) => node.dataset.name === name)?.focus({ preventScroll: true });
}

// Screen readers announce a live region whenever it is written, so write only news.
export function say(id, text, className = $(id).className) {
  if ($(id).textContent !== text) $(id).textContent = text;
  $(id).className = className;
}

// A bar filled to a fraction, with further parts given as [class, side, fraction].
export function bar(fraction, parts = [], className = "") {
  const part = ([name, side, value]) => {
    const node = element("span", name);
    node.style[side] = `${(100 * Math.min(Math.max(value, 0), 1)).toFixed(1)}%`;
    return node;
  };
  return element("div", `bar ${className}`, ...[["fill", "width", fraction], ...parts].map(part));
}

// The pages of a list, turned by the two buttons beside the note `id`.
export class Pager {
  #cursors = [""]; // Where each page up to the one on show begins.
  #next = null;

  constructor(id, size, onTurn) {
    Object.assign(this, { id, size, onTurn });
    [this.previous, this.following] = $(id).parentNode.querySelectorAll("button");
    this.previous.addEventListener("click", () => this.#turn(this.#cursors.slice(0, -1)));
    this.following.addEventListener("click", () => this.#next !== null && this.#turn([...this.#cursors, this.#next]));
  }

  get cursor() {
    return this.#cursors.at(-1);
  }

  restart() {
    this.#turn([]);
  }

  #turn(cursors) {
    [this.#cursors, this.#next] = [cursors.length ? cursors : [""], null];
    this.onTurn();
  }

  // `total` is undefined for a list that does not count itself.
  show({ count, total, next, none }) {
    const first = (this.#cursors.length - 1) * this.size;
    if (count <= 0 && first) return this.#turn(this.#cursors.slice(0, -1));
    const range = `${(first + 1).toLocaleString()}–${(first + count).toLocaleString()}`;
    say(this.id, count ? range + (total ? ` of ${total.toLocaleString()}` : "") : none);
    this.#next = next;
    this.previous.disabled = !first;
    this.following.disabled = next === null;
    this.previous.hidden = this.following.hidden = !first && next === null;
  }
}

export function whenTyped(input, callback) {
  let typing;
  input.addEventListener("input", () => {
    clearTimeout(typing);
    typing = setTimeout(callback, 200);
  });
}
