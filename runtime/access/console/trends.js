// Chosen variables over time. They are sampled by this page, for as long as it is open.

import { enumerator } from "./chart.js";
import { button, choice, fill, html, least, most, note, panel, svg, timeOfDay } from "./dom.js";
import { follow, taps } from "./live.js";
import { state } from "./state.js";

const SAVED = "bumpless-trends";
/** In ms. Samples further apart than `GAP` are not joined. */
const [KEPT, GAP] = [1_800_000, 2000];
const SPANS = new Map([["30 s", 30_000], ["2 min", 120_000], ["10 min", 600_000], ["30 min", KEPT]]);
const [HEIGHT, LEFT, TOP, BOTTOM] = [140, 110, 10, 24];
const UNITS = { d: 86_400, h: 3600, m: 60, s: 1, ms: 1e-3, us: 1e-6, ns: 1e-9 };

/** @typedef {{device: string, path: string, samples: [number, number][], names: string[], latest: Reading, take: (value: Reading) => void}} Trend */

/** @type {Map<string, Trend>} */
const trends = new Map();
let span = "30 s";

/**
 * A duration counts in seconds. What is no number gets one, in the order in which it comes.
 * @param {string | number} value
 * @param {string[]} names
 */
function numberOf(value, names) {
  const text = String(value);
  if (/^L?T#/.test(text)) {
    const parts = [...text.matchAll(/([\d.]+)([a-z]+)/g)].map(([, count, unit]) => Number(count) * UNITS[/** @type {keyof UNITS} */ (unit)]);
    return parts.reduce((a, b) => a + b, 0) * (text.includes("-") ? -1 : 1);
  }
  const number = Number(text.replace(/^16#/, "0x"));
  if (!Number.isNaN(number) || /^[+-]?(nan|inf)/i.test(text)) return number;
  if (!names.length && /^(TRUE|FALSE)$/.test(text)) names.push("FALSE", "TRUE");
  const name = enumerator(text);
  if (!names.includes(name) && names.length < 100) names.push(name);
  return names.includes(name) ? names.indexOf(name) : NaN;
}

/** @type {(device: string, path: string) => boolean} */
export const isTrended = (device, path) => trends.has(`${device}/${path}`);

/** @type {(device: string, path: string) => boolean} Returns whether it is trended afterwards. */
export function toggleTrend(device, path) {
  const [key, earlier] = [`${device}/${path}`, trends.get(`${device}/${path}`)];
  /** @type {Trend} */
  const trend = {
    ...{ device, path, samples: [], names: [], latest: undefined },
    take(value) {
      trend.latest = value;
      trend.samples.push([Date.now(), value === null || value === undefined ? NaN : numberOf(value, trend.names)]);
      if (trend.samples[0][0] < Date.now() - KEPT) trend.samples.shift();
    },
  };
  if (earlier) {
    trends.delete(key);
    taps.delete(earlier);
  } else {
    trends.set(key, trend);
    taps.add(trend);
  }
  sessionStorage.setItem(SAVED, JSON.stringify([...trends.values()].map((own) => [own.device, own.path])));
  return !earlier;
}

for (const [device, path] of JSON.parse(sessionStorage.getItem(SAVED) ?? "[]")) toggleTrend(device, path);

/**
 * @param {Trend} trend
 * @param {number} width
 */
function plot({ samples, names }, width) {
  const [end, length] = [Date.now(), Number(SPANS.get(span))];
  const shown = samples.filter(([time]) => time >= end - length);
  const values = shown.map(([, own]) => own).filter(Number.isFinite);
  const extremes = values.length ? [least(values), most(values, -Infinity)] : [0, 1];
  const [low, high] = names.length ? [0, Math.max(names.length - 1, 1)] : extremes[0] < extremes[1] ? extremes : [extremes[0] - 1, extremes[0] + 1];
  /** @param {number} time */
  const x = (time) => LEFT + ((time - end + length) / length) * (width - LEFT - 2);
  /** @param {number} value */
  const y = (value) => TOP + ((high - value) / (high - low)) * (HEIGHT - TOP - BOTTOM);
  const steps = shown.map(([time, value], index) => {
    const [earlier, before] = shown[index - 1] ?? [0, NaN];
    if (!Number.isFinite(value)) return "";
    const [across, down] = [x(time).toFixed(1), y(value).toFixed(1)];
    return time - earlier > GAP || !Number.isFinite(before) ? `M${across} ${down}` : `H${across}V${down}`;
  });
  const levels = names.length ? [...names.keys()].filter((own) => own % Math.ceil(names.length / 6) === 0) : [low, (low + high) / 2, high];
  const grid = levels.flatMap((own) => [
    svg("path", { class: "grid", d: `M${LEFT} ${y(own)}H${width}` }),
    svg("text", { x: LEFT - 6, y: y(own) + 4, "text-anchor": "end" }, names[own]?.slice(0, 14) ?? Number(own.toPrecision(6))),
  ]);
  const times = ["start", "middle", "end"].map((anchor, index) => {
    const time = end - length + (index * length) / 2;
    return svg("text", { x: x(time), y: HEIGHT - 4, "text-anchor": anchor }, timeOfDay(time));
  });
  return [...grid, ...times, svg("path", { class: "curve", d: steps.join("") })];
}

/** @param {Trend} trend */
function trendPanel(trend) {
  const title = state.statuses.length > 1 ? `${trend.device}: ${trend.path}` : trend.path;
  const [chart, value] = [svg("svg", { class: "plot", height: HEIGHT, role: "img", "aria-label": `Trend of ${title}` }), html("strong", { class: "reading" })];
  const remove = button("Remove", () => toggleTrend(trend.device, trend.path) || own.remove(), { class: "small" });
  const own = panel(title, html("p", {}, "Now ", value, " ", remove), chart);
  return follow(own, () => {
    fill(value, state.isStale ? "?" : String(trend.latest ?? "?"));
    fill(chart, chart.clientWidth ? plot(trend, chart.clientWidth) : []);
  });
}

export function trendsView() {
  const help = note("Choose a block under Network, and press Trend beside a pin. This page takes up to five samples a second while it is open.");
  const bar = html("p", {}, choice("Show the last", [...SPANS.keys()], span, (own) => (span = own)));
  return html("div", { class: "page" }, trends.size ? bar : help, [...trends.values()].map(trendPanel));
}
