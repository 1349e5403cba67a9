// The parts that pages are made of.

import { Problem } from "./api.js";
import { append, div, fill, h, span } from "./dom.js";
import { NONE, shorten, time } from "./format.js";
import { refresh } from "./route.js";

/** @import { Item, List } from "./api.js" */
/** @import { Child, Children } from "./dom.js" */
/** @typedef {"" | "accent" | "warn" | "bad"} Tone green is not among them: it is kept for what the browser has checked */

/** @param {Child} title @param {Child} subtitle @param {Children} actions */
export function heading(title, subtitle, ...actions) {
  return div("heading", div("", h("h1", {}, title), h("p", { class: "muted" }, subtitle)), div("actions", actions));
}

/** @param {string} title @param {Child} body @param {Child} [aside] @param {string} name of a further class */
export function card(title, body, aside, name = "") {
  return h("section", { class: `card ${name}` }, title && h("header", {}, h("h2", {}, title), div("actions muted", aside)), body);
}

/** @param {string} name @param {Child} value @param {Child} [remark] @param {Tone} tone */
export function tile(name, value, remark, tone = "") {
  return div(`tile ${tone}`, div("muted", name), div("value", value), div("muted remark", remark));
}

/** @param {string} address @param {Children} children */
export function link(address, ...children) {
  return h("a", { href: address }, children);
}

/** @param {string | null | undefined} text @param {Tone} tone */
export function badge(text, tone = "") {
  return text == null ? span("muted", NONE) : span(`badge ${tone}`, shorten(text, 60));
}

/** Text that is cut to fit its cell. @param {string | null | undefined} text @param {string | false} [address] */
export function clipped(text, address) {
  if (text == null || text === "") return span("muted", NONE);
  return h(address ? "a" : "span", { class: "clip", title: shorten(text, 1000), href: address }, shorten(text));
}

/** @param {string | null | undefined} stamp */
export function when(stamp) {
  return h("time", { datetime: stamp, title: stamp }, time(stamp));
}

/** Names with their values. A row without a value is left out. @param {[string, Child][]} rows */
export function facts(rows) {
  const shown = rows.filter(([, value]) => value != null && value !== false);
  return h("dl", {}, shown.map(([name, value]) => [h("dt", {}, name), h("dd", {}, value)]));
}

/** @param {string} title @param {Children} advice */
export function empty(title, ...advice) {
  return div("empty", h("strong", {}, title), div("muted", advice));
}

/** @param {Tone | "good"} tone @param {Child} title @param {Children} text */
export function notice(tone, title, ...text) {
  return h("div", { class: `notice ${tone}`, role: tone === "bad" ? "alert" : "status" }, h("strong", {}, title), div("", text));
}

/** Words an error as a sentence. @param {unknown} error */
export function sentence(error) {
  const text = error instanceof Error ? error.message : String(error);
  return text.replace(/^(the|this|that|there|an?|check|no) /, (word) => word[0]?.toUpperCase() + word.slice(1)).replace(/\.?$/, ".");
}

/** Says why something could not be shown, and what to do. @param {unknown} error @param {() => void} retry */
export function failure(error, retry = refresh) {
  if (error instanceof DOMException && error.name === "AbortError") return null;
  if (!(error instanceof Problem)) console.error(error);
  const status = error instanceof Problem ? error.status : -1;
  /** @type {Record<number, string>} */
  const titles = { 0: "The server cannot be reached", 400: "That request cannot be read", 401: "You are not signed in", 403: "Your token does not allow this", 404: "Not found" };
  const action = status === 401 || status === 403
    ? h("a", { class: "button", href: "#/signin" }, "Use another token")
    : status !== 400 && status !== 404 && h("button", { type: "button", onclick: () => retry() }, "Try again");
  const scope = status === 403 && /scope (\w+)/.exec(sentence(error))?.[1];
  const text = scope ? `It takes a token with the scope “${scope}”, which the log’s admin can make.` : sentence(error);
  return h("div", { class: "empty failure", role: "alert" }, h("strong", {}, titles[status] ?? "This could not be shown"), div("muted", text), action);
}

/** Holds a place for something that loads, and fails, on its own. @param {() => Promise<Child>} load */
export function later(load) {
  const place = div("later");
  const run = () => {
    fill(place, h("div", { class: "loading", role: "progressbar", "aria-label": "Loading" }));
    load().then((content) => fill(place, content), (error) => fill(place, failure(error, run)));
  };
  run();
  return place;
}

let toastTimer = 0;

/** @param {string} text @param {Tone} tone */
export function toast(text, tone = "") {
  const place = /** @type {HTMLElement} */ (document.getElementById("toast"));
  fill(place, div(tone, text));
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => fill(place), tone === "bad" ? 12_000 : 4000);
}

/** A button that does one thing at a time, and reports a failure. @param {string} text @param {() => unknown} action @param {string} name of its class */
export function button(text, action, name = "") {
  const element = h("button", { type: "button", class: name }, text);
  element.addEventListener("click", async () => {
    if (element.ariaDisabled) return;
    element.ariaDisabled = "true"; // Unlike disabled, this keeps the focus.
    try {
      await action();
    } catch (error) {
      toast(sentence(error), "bad");
    }
    element.ariaDisabled = null;
  });
  return element;
}

/** @param {string} text */
export function copyButton(text) {
  return button("Copy", async () => {
    if (!navigator.clipboard) throw new Error("the browser allows copying only over HTTPS: select the text instead");
    await navigator.clipboard.writeText(text);
    toast("Copied.");
  }, "small");
}

/** Links, of which one is the current one. @param {string} name of the class @param {[text: string, address: string, current: boolean][]} choices */
export function tabs(name, choices) {
  return h("nav", { class: name }, choices.map(([text, href, current]) => h("a", { href, "aria-current": current && "true" }, text)));
}

/** @typedef {[title: string, cell: (item: Item) => Child, classes?: string]} Column the class "wide" hides it on a phone */

/** A click anywhere in a row follows its link of the class "open". @param {Column[]} columns @param {Item} item */
export function row(columns, item) {
  const tr = h("tr", {}, columns.map(([, cell, name]) => h("td", { class: name }, cell(item))));
  tr.addEventListener("click", ({ target }) => {
    if (target instanceof Element && !target.closest("a, button") && !getSelection()?.toString()) {
      /** @type {HTMLElement | null} */ (tr.querySelector("a.open"))?.click();
    }
  });
  return tr;
}

/** @param {Column[]} columns @param {Item[]} items */
export function table(columns, items) {
  const head = h("tr", {}, columns.map(([title, , name]) => h("th", { class: name, scope: "col" }, title)));
  return div("scroll", h("table", {}, h("thead", {}, head), h("tbody", {}, items.map((item) => row(columns, item)))));
}

/** Loads a list's first page into a table, and the others on request. @param {Column[]} columns @param {(cursor: string | null) => Promise<List>} load @param {Child} ifEmpty */
export async function pagedTable(columns, load, ifEmpty) {
  let page = await load(null);
  if (!page.items.length && !page.next_cursor) return ifEmpty;
  const shown = table(columns, page.items);
  const more = div("more", button("Show more", async () => {
    page = await load(page.next_cursor);
    append(/** @type {Element} */ (shown.querySelector("tbody")), page.items.map((item) => row(columns, item)));
    more.hidden = !page.next_cursor;
  }));
  more.hidden = !page.next_cursor;
  return [shown, more];
}
