// The panels that the overview and an actor's page share.

import { chart, ranking } from "./charts.js";
import { div } from "./dom.js";
import * as format from "./format.js";
import { pointsOver } from "./period.js";
import { params } from "./route.js";
import { card, empty, later, tile } from "./ui.js";

/** @import { Item } from "./api.js" */
/** @import { Child } from "./dom.js" */
/** @import { Period } from "./period.js" */
/** @import { Page } from "./route.js" */

/** @param {Page} page @param {Period} period */
export function totals(page, period) {
  return later(async () => {
    const { items: [sum = {}], unreadable } = await page.api.get("reports/summary", period.filter);
    const gone = unreadable > 0 ? `; ${format.number(unreadable)} expired or erased` : "";
    const resources = format.counted(sum["distinct(resource)"], "resource");
    return div("tiles totals",
      tile("Events", format.number(sum.count), period.filter.has("actor") ? resources : `${format.counted(sum["distinct(actor)"], "actor")}, ${resources}`),
      tile("Denied", format.percent(sum.denial_rate), format.counted(sum.denied, "event") + gone),
      tile("Escalated", format.percent(sum.escalation_rate), format.counted(sum.escalated, "event")),
      tile("Average risk", format.risk(sum["avg(risk)"]), "from 0 to 1"),
      tile("Latency, p95", format.duration(sum["p95(duration_ms)"]), `median ${format.duration(sum["p50(duration_ms)"])}`));
  });
}

/** A card that shows one report. @param {Page} page @param {string} title @param {string} report @param {URLSearchParams} query @param {string} ifEmpty @param {(items: Item[]) => Child} draw @param {string} [name] of its class */
export function reportCard(page, title, report, query, ifEmpty, draw, name) {
  return card(title, later(async () => {
    const items = await page.api.items(`reports/${report}`, query);
    return items.length ? draw(items) : empty("Nothing to show", ifEmpty);
  }), null, name);
}

/** @param {Page} page @param {Period} period */
export function outcomes(page, period) {
  const series = [{ name: "Other", tone: "calm" }, { name: "Escalated", tone: "warn" }, { name: "Denied", tone: "bad" }];
  return reportCard(page, `Events and outcomes by ${period.interval}`, "posture-trend", params(period.filter, { interval: period.interval }), "No events in this period.",
    (items) => chart("columns", series, pointsOver(page, period, items, (i) => [i.count - i.denied - i.escalated, i.escalated, i.denied])), "two");
}

/** @param {Page} page @param {Period} period @param {string} [name] of its class */
export function riskTrend(page, period, name) {
  const series = [{ name: "Median", tone: "accent" }, { name: "p95", tone: "warn" }, { name: "p99", tone: "bad" }];
  return reportCard(page, "Risk over time", "risk-percentile-trend", params(period.filter, { interval: period.interval }), "No event in this period has a risk.",
    (items) => chart("lines", series, pointsOver(page, period, items, (i) => [i["p50(risk)"], i["p95(risk)"], i["p99(risk)"]]), format.risk), name);
}

const rankings = {
  reason: { title: "Top reasons for denial", report: "denial-reasons", tone: "bad", ifEmpty: "No denial in this period gives a reason." },
  findings: { title: "Top findings", report: "top-findings", tone: "warn", ifEmpty: "No event in this period has findings." },
  actor: { title: "Most active actors", report: "actor-activity", tone: "accent", ifEmpty: "No event in this period names an actor." },
  resource: { title: "Most used resources", report: "resources-by-use", tone: "accent", ifEmpty: "No event in this period names a resource." },
};

/** @param {Page} page @param {Period} period @param {keyof rankings} role */
export function top(page, period, role) {
  const { title, report, tone, ifEmpty } = rankings[role];
  return reportCard(page, title, report, params(period.filter, { where: role, limit: 7 }), ifEmpty, (items) => ranking(items.map((item) => ({
    name: item[role],
    value: item.count,
    remark: item.denial_rate > 0 && `${format.percent(item.denial_rate)} denied`,
    href: role === "actor" ? page.href("actor", { name: item.actor }) : page.href("entries", params(period.filter, { [role]: item[role] })),
  })), tone));
}
