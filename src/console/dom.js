// Building the page. Strings only ever become text nodes or attribute values, never markup.

/** @typedef {Node | string | null | undefined | false} Child */

/**
 * An attribute that is false or undefined is left out, and a function listens for its event.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number | boolean | undefined | EventListener>} [traits]
 * @param {Child[]} children
 */
export function h(tag, traits = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(traits)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value === true) element.setAttribute(name, "");
    else if (value !== false && value !== undefined) element.setAttribute(name, String(value));
  }
  for (const child of children) if (child) element.append(child);
  return element;
}

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * Leaves equal text alone, so that a selection lasts and a screen reader does not repeat it.
 * @param {Element} element
 * @param {string} text
 */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

/**
 * Makes the children equal to `fresh`, keeping those that fit so that focus and scrolling last.
 * Not for elements with listeners.
 * @param {Element} parent
 * @param {Node[]} fresh
 */
export function patch(parent, fresh) {
  fresh.forEach((node, index) => {
    const old = parent.childNodes[index];
    if (!old) {
      parent.append(node);
    } else if (old instanceof Element && node instanceof Element && old.tagName === node.tagName) {
      for (const { name } of [...old.attributes]) {
        if (!node.hasAttribute(name)) old.removeAttribute(name);
      }
      for (const { name, value } of node.attributes) {
        if (old.getAttribute(name) !== value) old.setAttribute(name, value);
      }
      patch(old, [...node.childNodes]);
    } else if (!old.isEqualNode(node)) {
      old.replaceWith(node);
    }
  });
  while (parent.childNodes.length > fresh.length) parent.lastChild?.remove();
}

/**
 * @param {string} label
 * @param {() => void} click
 * @param {string} [look]
 */
export function button(label, click, look) {
  return h("button", { type: "button", class: look, click }, label);
}

/**
 * @param {string} look
 * @param {() => void} act
 * @param {Child[]} children
 */
export function form(look, act, ...children) {
  /** @param {Event} event */
  function submit(event) {
    event.preventDefault();
    act();
  }
  return h("form", { class: look, submit }, ...children);
}

/**
 * @param {string} label
 * @param {HTMLElement} input
 */
export function field(label, input) {
  return h("label", { class: "field" }, h("span", {}, label), input);
}

/**
 * @param {string} title
 * @param {Child[]} tools
 * @param {Child[]} children
 */
export function card(title, tools, ...children) {
  const header = h("header", {}, h("h2", {}, title), h("div", { class: "tools" }, ...tools));
  return h("section", { class: "card" }, header, ...children);
}

/**
 * @param {string} title
 * @param {string} subtitle
 * @param {Child[]} tools
 */
export function heading(title, subtitle, ...tools) {
  return h("header", { class: "heading" },
    h("div", {}, h("h1", {}, title), h("p", {}, subtitle)),
    h("div", { class: "tools" }, ...tools));
}

/**
 * @param {string} name
 * @param {Blob} contents
 */
export function download(name, contents) {
  const link = h("a", { href: URL.createObjectURL(contents), download: name });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

/**
 * @param {Record<string, string | undefined>} traits
 * @param {(string | [string, string])[]} choices Each is a value, or a value and its label.
 * @param {string} [value]
 */
export function select(traits, choices, value) {
  const element = h("select", traits, ...choices.map((choice) => typeof choice === "string"
    ? h("option", {}, choice) : h("option", { value: choice[0] }, choice[1])));
  if (value !== undefined) element.value = value;
  return element;
}
