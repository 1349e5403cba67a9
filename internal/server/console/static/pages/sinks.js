import { div, h, span } from "../lib/dom.js";
import * as format from "../lib/format.js";
import { checkbox, dialog, field, input, modal, select } from "../lib/forms.js";
import { refresh } from "../lib/route.js";
import * as session from "../lib/session.js";
import { badge, button, card, clipped, empty, later, link, pagedTable, when } from "../lib/ui.js";

/** @import { Item } from "../lib/api.js" */
/** @import { Page } from "../lib/route.js" */
/** @import { Tone } from "../lib/ui.js" */

/** @type {[string, string][]} */
const TYPES = [["webhook", "Webhook"], ["splunk", "Splunk"], ["datadog", "Datadog"], ["s3", "S3"], ["postgres", "PostgreSQL"]];
const TOPICS = ["entries", "seals", "violations", "witness_alarms", "monthly_cap"];

/** Sums up the log's worst sink. @param {Page} page @returns {Promise<[value: string, remark: string, tone: Tone]>} */
export async function backlogOf(page) {
  if (!session.isOwner()) return ["Hidden", "only the owner sees sinks", ""];
  const all = await page.api.items("sinks"), failing = all.filter((sink) => sink.failing).length;
  if (!all.length) return ["No sinks", "entries stay here only", ""];
  const depth = format.counted(Math.max(...all.map((sink) => sink.depth)), "entry", "entries");
  return [depth, `${format.counted(all.length, "sink")}, ${failing || "none"} failing`, failing ? "warn" : "accent"];
}

/** @param {Page} page */
export function sinks(page) {
  if (!session.isOwner()) return card("", empty("Only the owner manages sinks", "A sink makes the server connect to another system, so a log’s token is not enough."));
  const remove = (/** @type {Item} */ { name }) => dialog(`Delete the sink ${name}?`, h("p", {}, "Delivery stops, and its place in the log is forgotten."), "Delete",
    () => page.api.send("DELETE", `sinks/${name}`).then(refresh));
  return card("Sinks", later(() => pagedTable([
    ["Sink", (s) => [clipped(s.name), div("muted hint", s.type, " · ", s.target, s.filter && ` · ${s.filter}`), s.failing && div("problem hint", s.last_error)]],
    ["State", (s) => badge(s.failing ? "Failing" : s.depth ? "Delivering" : "Caught up", s.failing ? "bad" : "accent"), "fit"],
    ["Backlog", (s) => [format.number(s.depth), s.depth > 0 && span("muted", `, ${format.duration(s.oldest_age_seconds * 1000)} old`)], "number wide"],
    ["Refused", (s) => (s.refused ? button(format.number(s.refused), () => showRefused(page, s.name), "small") : 0), "number wide"],
    ["Last delivery (UTC)", (s) => when(s.delivered_at), "fit stamp wide"],
    ["Action", (s) => button("Delete", () => remove(s), "small"), "fit"],
  ], (cursor) => page.api.get("sinks", { cursor }), empty("No sinks", "A sink delivers entries to a webhook, a SIEM, S3 or PostgreSQL, in order and at least once."))),
  button("New sink", () => create(page), "primary"));
}

/** @param {Page} page @param {string} name */
function showRefused(page, name) {
  modal(`Entries that ${name} refused`, (close) => div("form", later(() => pagedTable([
    ["Entry", (r) => link(page.href(`entries/${r.index}`), r.index), "fit"],
    ["Reason", (r) => r.reason],
  ], (cursor) => page.api.get(`sinks/${name}/refused`, { limit: 20, cursor }), empty("None are on record"))), div("actions", button("Close", close))));
}

/** @param {Page} page */
function create(page) {
  const topics = h("div", { class: "field", role: "group", "aria-label": "Send" }, span("title", "Send"),
    div("choices", TOPICS.map((topic) => checkbox("subscribe", format.label(topic), "", topic === "entries", topic))));
  const onchange = (/** @type {{target: HTMLSelectElement}} */ { target }) => (topics.hidden = target.value !== "webhook");
  dialog("New sink", [
    div("pair", field("Name", input("name", { required: true })), field("Type", select("type", TYPES, null, { onchange }))),
    field("URL", input("url", { required: true })),
    field("Secret", input("secret", { type: "password", autocomplete: "new-password" }), "The URL and the secret are stored encrypted, and never shown again."),
    div("pair", field("Filter", input("filter", { class: "mono", placeholder: "outcome=deny" })), field("Start from", select("start", ["beginning", "now"]))),
    topics,
  ], "Create", (values, data) => page.api.send("POST", "sinks", { ...values, subscribe: values.type === "webhook" ? data.getAll("subscribe") : undefined }).then(refresh));
}
