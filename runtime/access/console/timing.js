// Each container's latency and work against its budget, its misses, and the analysed schedule.

import { call } from "./api.js";
import { badge, duration, fill, html, most, note, panel, svg, table } from "./dom.js";
import { follow } from "./live.js";
import { current, diagram } from "./state.js";

/** As `Histogram::LIMITS`. */
const LIMITS = Array.from({ length: 21 }, (_, at) => [1000, 2000, 5000][at % 3] * 10 ** Math.floor(at / 3));
const [WIDTH, HEIGHT, LEFT, TOP, BOTTOM] = [620, 170, 52, 24, 22];
const TROUBLES = { missed_cycles: "Missed cycles", deadline_misses: "Late chains", overruns: "Overruns", lost_events: "Lost events", faults: "Faults" };

/**
 * Both axes are logarithmic, so that one late cycle among millions still shows.
 * @param {string} title
 * @param {Histogram} histogram
 * @param {[string, number | null | undefined]} limit
 */
function histogram(title, { counts, max_ns }, [word, limit]) {
  const total = counts.reduce((a, b) => a + b, 0);
  let seen = 0;
  const p99 = Math.min(LIMITS[counts.findIndex((own) => (seen += own) >= 0.99 * total)] ?? max_ns, max_ns);
  const [step, decades] = [(WIDTH - LEFT - 10) / (LIMITS.length + 1), Math.floor(Math.log10(most(counts, 1))) + 1];
  /** @param {number} time */
  const x = (time) => LEFT + step * Math.min(Math.max(1 + 3 * Math.log10(time / 1000), 0), LIMITS.length + 1);
  /** @param {number} count */
  const y = (count) => HEIGHT - BOTTOM - ((Math.log10(count) + 0.3) / (decades + 0.3)) * (HEIGHT - TOP - BOTTOM);
  const bars = counts.map((count, at) => {
    const [from, to] = [LIMITS[at - 1] ?? 0, LIMITS[at] ?? Infinity];
    const shape = { x: x(from) + 1, y: y(count), width: x(to) - x(from) - 2, height: HEIGHT - BOTTOM - y(count) };
    const tip = svg("title", {}, `${count} above ${duration(from)}`);
    return count > 0 && svg("rect", { ...shape, class: limit && from >= limit ? "bar late" : "bar" }, tip);
  });
  const powers = Array.from({ length: decades + 1 }, (_, own) => own).filter((own) => own % Math.ceil(decades / 4) === 0);
  const grid = powers.flatMap((power) => [
    svg("path", { class: "grid", d: `M${LEFT} ${y(10 ** power)}H${WIDTH}` }),
    svg("text", { x: LEFT - 6, y: y(10 ** power) + 4, "text-anchor": "end" }, power < 5 ? 10 ** power : `1e${power}`),
  ]);
  const ticks = LIMITS.filter((_, at) => at % 3 === 0).map((own) => svg("text", { x: x(own), y: HEIGHT - 6, "text-anchor": "middle" }, duration(own)));
  const mark = limit && [
    svg("path", { class: "limit", d: `M${x(limit)} 4V${HEIGHT - BOTTOM}` }),
    svg("text", { x: x(limit) + (limit > 1e8 ? -5 : 5), y: 14, "text-anchor": limit > 1e8 ? "end" : "start" }, `${word} ${duration(limit)}`),
  ];
  const summary = total ? `${total} counted; 99 % within ${duration(p99)}; longest ${duration(max_ns)}` : "nothing counted yet";
  const picture = svg("svg", { viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": `${title}: ${summary}` }, grid, bars, ticks, mark || []);
  return html("figure", {}, html("figcaption", {}, html("strong", {}, title), ` ${summary}`), picture);
}

/** @param {Container} container */
function containerPanel({ name, timing, allowance }) {
  const body = html("div", { class: "reading" });
  const update = () => {
    const own = current().containers.find((status) => status.name === name);
    if (!own) return;
    const policy = own.actual_policy === own.requested_policy ? own.actual_policy : [badge("warn", own.actual_policy), ` instead of ${own.requested_policy}`];
    const troubles = Object.keys(TROUBLES).map((key) => badge(own.counters[key] ? "bad" : "good", String(own.counters[key])));
    const facts = [own.state, policy, timing ? duration(timing.period) : "none", `${(100 * own.load).toFixed(1)} %`, own.counters.cycles];
    fill(
      body,
      table(["State", "Scheduling", "Period", "Load", "Cycles", ...Object.values(TROUBLES)], [[...facts, ...troubles]]),
      html(
        "div",
        { class: "row" },
        histogram("Wake-up latency", own.latency, ["deadline", timing?.deadline]),
        histogram("Execution", own.execution, ["budget", allowance]),
      ),
    );
  };
  return panel(name, follow(body, update));
}

/**
 * For containers that are taken at their budget.
 * @param {Container[]} containers
 */
function reservations(containers) {
  const rows = containers.flatMap(({ name, timing, allowance }) => {
    if (!timing) return [];
    const share = (allowance ?? 0) / timing.period;
    const meter = html("meter", { value: share, "aria-label": `The share of ${name}` });
    return [[name, duration(timing.period), duration(timing.deadline), duration(allowance ?? 0), [meter, ` ${(100 * share).toFixed(1)} %`]]];
  });
  return rows.length > 0 && table(["Container", "Period", "Deadline", "Budget", "Share of a processor"], rows);
}

export async function timingView() {
  const { containers } = await diagram();
  /** @type {string | null} */
  const chart = await call("schedule", { device: current().device });
  const picture = chart
    ? html("img", { src: `data:image/svg+xml,${encodeURIComponent(chart)}`, alt: "The analysed schedule, with a row for each action" })
    : note("No chains were analysed. That takes a container with a timing, and execution times that are declared or measured.");
  return html("div", { class: "page" }, containers.map(containerPanel), panel("The analysed schedule", reservations(containers), picture));
}
