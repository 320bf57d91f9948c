// What is inside a block that is no composite: its chart, or an RFB's master, matrix and slaves.

import { Canvas } from "./canvas.js";
import { chartScene, enumerator } from "./chart.js";
import { fill, html, panel, table } from "./dom.js";
import { editLink } from "./draft.js";
import { live } from "./live.js";

const MASTER = [
  ["Active", "Active scenario"],
  ["Pending", "Waiting to start"],
  ["Previous", "Previous"],
  ["Failed", "Last to fail"],
  ["Rule", "Last rule"],
  ["Outcome", "Last step"],
  ["Ordered", "Under an order"],
];

/** @type {(path: string, word: (name: string) => string) => HTMLElement} Shows a word for an enumerator. */
function worded(path, word) {
  const element = html("span", { class: "reading" });
  live(element, path, (value) => fill(element, value === undefined ? "?" : word(enumerator(value))));
  return element;
}

/** @type {(one: string, other: string) => boolean} */
const isSame = (one, other) => one.toLowerCase() === other.toLowerCase();

/**
 * @param {string} path
 * @param {BlockType} type
 */
function reconfigurable(path, { scenarios, rules }) {
  const master = table(
    MASTER.map(([, heading]) => heading),
    [MASTER.map(([name]) => worded(`${path}.!${name}`, (own) => (own === "NONE" ? "none" : own)))],
  );
  const rows = rules.map((rule) => [
    worded(`${path}.!Rule`, (own) => (isSame(own, rule.name) ? "▶ fired" : "")),
    rule.name,
    rule.events.join(", "),
    rule.tests.join(" AND ") || "always",
    `${rule.scenario ?? "KEEP"}${rule.next ? `, next ${rule.next}` : ""}`,
    editLink(rule, `the rule ${rule.name}`),
  ]);
  const matrix = table(["Last decision", "Rule", "On", "If", "Then", ""], rows);
  [...matrix.tBodies[0].rows].forEach((row, index) =>
    live(row, `${path}.!Rule`, (value) => row.classList.toggle("chosen", isSame(enumerator(value), rules[index].name))),
  );
  const slaves = scenarios.map((scenario) => {
    const scene = chartScene(scenario.chart, (show, element) => live(element, `${path}.${scenario.name}.!ECC`, show));
    const canvas = new Canvas(scene, `The chart of ${scenario.name}`).element;
    canvas.style.height = `${Math.min(scene.height + 70, 620)}px`;
    const role = worded(`${path}.!Active`, (own) => (isSame(own, scenario.name) ? "▶ active" : "not active"));
    const caption = html("p", {}, role, " ", editLink(scenario, `the scenario ${scenario.name}`));
    const slave = panel(`Slave ${scenario.name} (${scenario.number})`, caption, canvas);
    slave.style.flexBasis = `${scene.width + 60}px`;
    live(slave, `${path}.!Active`, (value) => slave.classList.toggle("resting", !isSame(enumerator(value), scenario.name)));
    return slave;
  });
  return html("div", { class: "page" }, panel("Master", master), panel("Matrix", matrix), html("div", { class: "row" }, slaves));
}

/** @type {(path: string, type: BlockType) => HTMLElement} */
export function behaviour(path, type) {
  if (!type.chart) return reconfigurable(path, type);
  const scene = chartScene(type.chart, (show, element) => live(element, `${path}.!ECC`, show));
  return new Canvas(scene, `The chart of ${path}`).element;
}
