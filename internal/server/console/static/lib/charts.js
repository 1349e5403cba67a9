// Charts. Each has its values as text too, for the keyboard and for screen readers.

import { div, fill, h, span, svg } from "./dom.js";
import * as format from "./format.js";
import { clipped } from "./ui.js";

/** @import { Item } from "./api.js" */
/** @import { Child } from "./dom.js" */
/** @typedef {{name: string, tone: string}} Series */
/** @typedef {{tick: string, title: string, values: (number | null)[], href?: string}} Point with a value for each series */

const HEIGHT = 190, LEFT = 40, TOP = 8, BOTTOM = 22;

/** Returns a round step, of which at most six reach the value. @param {number} most */
function stepFor(most) {
  const unit = 10 ** Math.floor(Math.log10(most / 6));
  return unit * ([1, 2, 5].find((n) => n * unit * 6 >= most) ?? 10);
}

/**
 * Draws stacked columns or lines at the width that the page gives them. The
 * legend shows the values of the point under the pointer or the arrow keys.
 * @param {"columns" | "lines"} shape @param {Series[]} series @param {Point[]} points
 * @param {(value: number | null | undefined) => string} show
 */
export function chart(shape, series, points, show = format.number) {
  const height = (/** @type {Point} */ { values }) => values.reduce((/** @type {number} */ sum, value) => (shape === "columns" ? sum + (value ?? 0) : Math.max(sum, value ?? 0)), 0);
  const most = points.reduce((max, point) => Math.max(max, height(point)), 0) || 1;
  const step = shape === "columns" ? Math.max(1, stepFor(most)) : stepFor(most);
  const steps = Math.ceil(most / step);
  const y = (/** @type {number} */ value) => HEIGHT - BOTTOM - (Math.max(0, value) / (steps * step)) * (HEIGHT - BOTTOM - TOP);
  const legend = h("div", { class: "legend", "aria-live": "polite" });
  const cursor = svg("rect", { class: "cursor", y: TOP, height: HEIGHT - TOP - BOTTOM });
  const picture = svg("svg", { height: HEIGHT, tabindex: 0, role: "img", "aria-label": `Chart of ${series.map((s) => s.name).join(", ")}. The arrow keys read its values.` });
  let slot = 1, chosen = -1;

  /** @param {number} i */
  function choose(i) {
    const point = points[(chosen = i)];
    cursor.setAttribute("x", String(LEFT + i * slot));
    cursor.setAttribute("width", String(point ? slot : 0));
    picture.classList.toggle("linked", Boolean(point?.href));
    fill(legend, series.map((s, n) => span("", span(`swatch ${s.tone}`), s.name, point && h("b", {}, show(point.values[n])))), span("at", point?.title));
  }

  /** @param {Point} point @param {number} i */
  function column(point, i) {
    const width = Math.min(slot * 0.7, 36);
    let base = 0;
    return series.map((s, n) => {
      const from = y(base), to = y((base += point.values[n] ?? 0));
      return from > to && svg("rect", { class: `mark ${s.tone}`, x: LEFT + (i + 0.5) * slot - width / 2, width, y: to, height: from - to, rx: 1.5 });
    });
  }

  /** @param {Series} s @param {number} n */
  function line(s, n) {
    const d = points.map(({ values }, i) => {
      const value = values[n], at = `${LEFT + (i + 0.5) * slot} ${y(value ?? 0)}`;
      return value == null ? "" : points[i - 1]?.values[n] == null ? `M${at}h0` : `L${at}`;
    });
    return svg("path", { class: `line ${s.tone}`, d: d.join("") });
  }

  /** @param {number} width */
  function draw(width) {
    slot = Math.max(1, width - LEFT) / points.length;
    const every = Math.ceil((7 * (points[0]?.tick.length ?? 0) + 26) / slot);
    const grid = Array.from({ length: steps + 1 }, (_, n) => [
      svg("line", { x1: LEFT, x2: width, y1: y(n * step), y2: y(n * step) }),
      svg("text", { x: LEFT - 8, y: y(n * step) + 4, "text-anchor": "end" }, format.compact(n * step)),
    ]);
    const ticks = points.map((point, i) => {
      const x = LEFT + (i + 0.5) * slot;
      return i % every === 0 && x + 3 * point.tick.length < width && svg("text", { x, y: HEIGHT - 5, "text-anchor": "middle" }, point.tick);
    });
    fill(picture, cursor, grid, ticks, shape === "columns" ? points.map(column) : series.map(line));
  }

  const follow = () => location.assign(points[chosen]?.href ?? location.hash);
  picture.addEventListener("pointermove", (event) => choose(Math.floor((event.clientX - picture.getBoundingClientRect().left - LEFT) / slot)));
  picture.addEventListener("pointerleave", () => choose(-1));
  picture.addEventListener("blur", () => choose(-1));
  picture.addEventListener("click", follow);
  picture.addEventListener("keydown", ({ key }) => {
    if (key === "ArrowRight") choose((chosen + 1) % points.length);
    if (key === "ArrowLeft") choose((chosen > 0 ? chosen : points.length) - 1);
    if (key === "Enter") follow();
  });
  choose(-1);
  const frame = div("plot", picture);
  new ResizeObserver(() => draw(frame.clientWidth)).observe(frame);
  return div("chart", legend, frame);
}

/** A ranking. @param {{name: string, value: number, href: string, remark?: Child}[]} rows @param {string} tone */
export function ranking(rows, tone) {
  const most = Math.max(1, ...rows.map((row) => row.value));
  return h("ol", { class: `ranking ${tone}` }, rows.map((row) => {
    const item = h("li", {}, clipped(row.name, row.href), span("muted", row.remark), h("b", {}, format.number(row.value)));
    item.style.setProperty("--share", String(row.value / most));
    return item;
  }));
}

export const WEEKDAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];

/** @param {Item[]} items of the report weekly-heatmap */
export function heatmap(items) {
  const counts = new Map(items.map((item) => [`${item.weekday} ${item.hour_of_day}`, item.count]));
  const most = Math.max(1, ...counts.values());
  const hours = Array.from({ length: 24 }, (_, hour) => String(hour).padStart(2, "0"));
  return div("heatmap", WEEKDAYS.map((day, d) => [span("muted", day), hours.map((name, hour) => {
    const count = counts.get(`${d + 1} ${hour}`) ?? 0;
    const cell = h("i", { role: "img", title: `${day} ${name}:00, ${format.counted(count, "event")}` });
    cell.style.setProperty("--share", String(count / most));
    return cell;
  })]), span(""), hours.filter((_, hour) => hour % 3 === 0).map((name) => span("muted hour", name)));
}
