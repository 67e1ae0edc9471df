// Everything that comes from a program reaches the page through `make` or `textContent`, as text.

export const byId = (id) => document.getElementById(id);

/** Makes an element. A child that is a string becomes a text node. */
export function make(tag, className, ...children) {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

/** An item of a list to choose from. The list is one stop for Tab, and the arrows move in it. */
export function choice(isCurrent, choose, ...children) {
  const button = make("button", "", ...children);
  button.setAttribute("aria-current", isCurrent);
  button.tabIndex = isCurrent ? 0 : -1;
  button.onclick = choose;
  button.onkeydown = (event) => {
    const item = button.parentElement;
    const neighbour = { ArrowUp: item.previousElementSibling, ArrowDown: item.nextElementSibling }[event.key];
    if (neighbour === undefined) return;
    event.preventDefault();
    neighbour?.querySelector("button")?.focus();
  };
  return make("li", "", button);
}

/** Replaces the items of such a list. If the focus was in it, that goes to the current item. */
export function setChoices(list, items) {
  const hadFocus = list.contains(document.activeElement);
  list.replaceChildren(...items);
  const current = list.querySelector('[aria-current="true"]');
  if (hadFocus) current?.focus();
  return current;
}

export const describeError = ({ kind, message }) => `error[${kind}]: ${message}`;

/** The most characters of a program's output that the page shows at once. */
export const SHOWN_OUTPUT = 20_000;

export const endOfOutput = (text) => (text.length > SHOWN_OUTPUT ? `…${text.slice(-SHOWN_OUTPUT)}` : text);
