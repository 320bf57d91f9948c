// The requests between devices, as a sequence diagram. It shows what the ledger has: no single votes.

import { most, shortened, svg, timeOfDay, widthOf } from "./dom.js";

const [LEFT, HEAD, ROW, SHOWN] = [96, 34, 22, 12];

/** @param {MatrixRequest[]} all Oldest first. */
export function sequenceDiagram(all) {
  const requests = all.slice(-SHOWN);
  const parties = ["Coordinator", ...new Set(requests.flatMap((own) => [own.asker, ...own.modes.map(([device]) => device)]))];
  const column = most(parties.map(widthOf), 110) + 30;
  /** @param {number} party */
  const x = (party) => LEFT + party * column + 50;
  /** @type {SVGElement[]} */
  const rows = [];
  let [y, right] = [HEAD + 6, x(parties.length - 1) + column / 2];
  /** @type {(device: string, isInward: boolean, text: string, kind?: string) => void} */
  const arrow = (device, isInward, text, kind = "") => {
    const [far, label] = [x(parties.indexOf(device, 1)), shortened(text, 900)];
    const [tip, back] = isInward ? [x(0), 8] : [far, -8];
    y += ROW;
    right = Math.max(right, x(0) + 12 + widthOf(label));
    rows.push(
      svg("rect", { class: "backing", x: x(0) + 8, y: y - 17, width: widthOf(label) + 4, height: 15 }),
      svg("text", { x: x(0) + 10, y: y - 5, class: kind }, label),
      svg("path", { class: `wire ${kind}`, d: `M${x(0)} ${y}H${far}` }),
      svg("path", { class: "arrow", d: `M${tip} ${y}l${back} -3.5v7z` }),
    );
  };
  for (const { time_ms, asker, matrix, modes, is_applied, is_delegated, outcome } of requests) {
    rows.push(svg("text", { x: 4, y: y + ROW - 5 }, timeOfDay(time_ms)));
    arrow(asker, true, `request ${matrix}`, "request");
    if (is_delegated) arrow(asker, false, "delegate the vote");
    if (!is_applied) arrow(asker, false, `✗ ${outcome}`, "rejected");
    for (const [device, mode] of modes) arrow(device, false, `apply ${mode}`);
    y += ROW / 2;
  }
  const lines = parties.flatMap((name, party) => [
    svg("path", { class: "grid", d: `M${x(party)} ${HEAD - 8}V${y}` }),
    svg("text", { x: x(party), y: HEAD - 14, class: "name", "text-anchor": "middle" }, name),
  ]);
  const label = requests.map((own) => `${own.asker} requests ${own.matrix}: ${own.outcome}.`).join(" ");
  return svg("svg", { class: "sequence", width: right + 8, height: y + 4, role: "img", "aria-label": label }, lines, rows);
}
