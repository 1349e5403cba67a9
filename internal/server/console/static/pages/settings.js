import { div, h, span } from "../lib/dom.js";
import { checkbox, dialog, field, form, input, select } from "../lib/forms.js";
import { refresh } from "../lib/route.js";
import { button, card, clipped, empty, later, table, toast, when } from "../lib/ui.js";

/** @import { Item } from "../lib/api.js" */
/** @import { Page } from "../lib/route.js" */

/** @type {[string, string][]} */
export const PROFILES = [["default", "Default"], ["cloudtrail", "AWS CloudTrail"], ["kubernetes", "Kubernetes audit"]];

/** @param {Page} page */
export function settings(page) {
  const rotate = () => dialog("Rotate the day key?", h("p", {}, "The log is sealed now, and the old private key is destroyed. Every receipt stays valid."), "Rotate",
    async () => toast(`Sealed. The day key is now ${(await page.api.send("POST", "keys/rotate")).key_id}.`));
  return div("stack",
    card("Settings", later(async () => settingsForm(page, await page.api.get("settings"))), button("Rotate the day key", rotate), "settings"),
    card("Retention rules", later(async () => rules(page, await page.api.get("settings")))),
    later(async () => pastFloors((await page.api.get("retention/floors", { limit: 1000 })).items)));
}

/** @param {number | null} days @param {string} otherwise */
const dayCount = (days, otherwise) => (days ? `${days} ${days === 1 ? "day" : "days"}` : span("muted", otherwise));

/** @param {Page} page @param {Item} now */
function rules(page, now) {
  if (!now.retention_rules.length) {
    return empty("No rules", "A rule gives what its filter matches days of its own. Set them with ", h("code", {}, "tally settings set retention_rules=@FILE"), ".");
  }
  return table([
    ["Rule", (rule) => clipped(rule.name)],
    ["Matches", (rule) => span("mono", clipped(rule.filter, page.href("entries", new URLSearchParams(rule.filter)))), "wide longer"],
    ["Kept", (rule) => dayCount(rule.retain_days, "Forever")],
    ["Floor", (rule) => dayCount(Math.max(rule.min_retain_days ?? 0, now.min_retain_days ?? 0), "None")],
    ["Archived after", (rule) => dayCount(rule.hot_days ?? now.hot_days, "Never"), "wide"],
  ], now.retention_rules);
}

/** @param {Item[]} floors */
function pastFloors(floors) {
  const past = floors.filter((floor) => floor.before !== null);
  return past.length > 0 && card("Past floors that still bind", table([
    ["Rule", (floor) => clipped(floor.rule)],
    ["Matched", (floor) => span("mono", clipped(floor.filter)), "wide longer"],
    ["Floor", (floor) => dayCount(floor.min_retain_days, "")],
    ["Before entry", (floor) => String(floor.before)],
    ["Lapses (UTC)", (floor) => when(floor.lapses_at), "wide stamp"],
  ], past));
}

/** @param {Page} page @param {Item} now */
function settingsForm(page, now) {
  const days = (/** @type {string} */ name, /** @type {string} */ placeholder) => input(name, { type: "number", min: 1, value: now[name], placeholder });
  const ruled = now.retention_rules.length > 0;
  const custom = typeof now.profile !== "string";
  const profile = h("textarea", { name: "custom", rows: 8, class: "mono", spellcheck: "false", "aria-label": "The profile, as JSON", hidden: !custom });
  profile.value = JSON.stringify(custom ? now.profile : { base: now.profile, roles: {} }, null, 2);
  const onchange = (/** @type {{target: HTMLSelectElement}} */ { target }) => (profile.hidden = target.value !== "");
  const apply = async (/** @type {Item} */ change) => {
    // Other roles need the rules with them. They are read again, so that no newer change is undone.
    if (change.profile && ruled) change.retention_rules = (await page.api.get("settings")).retention_rules;
    await page.api.send("PATCH", "settings", change);
    toast("Saved.");
    refresh();
  };
  return form([
    checkbox("private", "Private", "Ask for a token even for roots, keys and proofs.", now.private),
    checkbox("allow_erasure", "Allow erasure", "Let an admin erase bodies. Their leaves stay, so proofs still hold.", now.allow_erasure),
    div("pair",
      field("Days to keep", days("retain_days", "Forever"), ruled ? "For what no rule below matches." : "Older bodies expire for good."),
      field("Floor, in days", days("min_retain_days", "None"), "It can only ever be raised."),
      field("Days to archive", days("hot_days", "Never"), "Older bodies move to the archive."),
      field("Monthly cap", input("monthly_cap", { inputmode: "decimal", value: now.monthly_cap, placeholder: "None" }), "Alerts when a month’s amounts reach 80% of it.")),
    field("Profile", select("profile", [...PROFILES, ["", "My own, as JSON"]], custom ? "" : now.profile, { onchange }), "Which fields of an event are its actor, outcome and so on."),
    profile,
  ], "Save", (values) => {
    /** @type {Item} */
    const wanted = { private: "private" in values, allow_erasure: "allow_erasure" in values, monthly_cap: values.monthly_cap || null, profile: values.profile || parseProfile(profile.value) };
    for (const name of ["retain_days", "min_retain_days", "hot_days"]) wanted[name] = values[name] ? Number(values[name]) : null;
    const change = Object.fromEntries(Object.entries(wanted).filter(([name, value]) => JSON.stringify(value) !== JSON.stringify(now[name] ?? null)));
    if (!Object.keys(change).length) return toast("Nothing has changed.");
    const lasting = [
      change.retain_days < (now.retain_days ?? Infinity) && change.retain_days &&
        `Bodies older than ${change.retain_days} days${ruled ? " that no rule matches" : ""} will be removed for good after the next seal.`,
      change.profile && ruled && "Under other roles the retention rules may match other entries, and those may expire after the next seal.",
      change.min_retain_days && `The floor of ${change.min_retain_days} days can never be lowered.`,
    ].filter(Boolean);
    return lasting.length ? dialog("This cannot be undone", h("p", {}, lasting.join(" ")), "Save anyway", () => apply(change)) : apply(change);
  });
}

/** @param {string} text */
function parseProfile(text) {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw new Error(`the profile is not JSON: ${/** @type {Error} */ (error).message}`);
  }
}
