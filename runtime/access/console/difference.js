// Both versions of a network in one picture.

import { Canvas } from "./canvas.js";
import { choice, fill, html, note } from "./dom.js";
import { byName, networkScene, sheetOf } from "./network.js";

/** @type {Source} Shows parameters alone. */
const unread = (_element, _path, show) => show(null, false);

/**
 * @param {PlanPart} part
 * @param {string} name
 * @returns {import("./network.js").Sheet}
 */
function merged({ before, after, report }, name) {
  const [old, fresh] = [before, after ?? before].map((diagram) => {
    const network = diagram.containers.find((own) => own.name === name)?.network;
    return sheetOf(diagram, name, network ?? { blocks: [], connections: [] });
  });
  const [oldNames, newNames] = [old, fresh].map((own) => byName(own.members));
  // A change inside a composite counts for it too.
  const touched = new Set();
  for (const line of [report.plan.changed, report.plan.converted, report.plan.reset, report.plan.dropped].flat()) {
    const parts = line.split(/[ :]/)[0].toLowerCase().split(".");
    parts.forEach((_, index) => touched.add(parts.slice(0, index + 1).join(".")));
  }
  /** @type {(member: import("./network.js").Member) => Mark | undefined} */
  const markOf = (member) => {
    const earlier = oldNames.get(member.name.toLowerCase());
    if (!earlier) return "new";
    const isSame = JSON.stringify([earlier.type.name, earlier.parameters]) === JSON.stringify([member.type.name, member.parameters]);
    return isSame && !touched.has(`${name}.${member.name}`.toLowerCase()) ? undefined : "changed";
  };
  const [oldWires, newWires] = [old, fresh].map((own) => new Set(own.connections.map(String)));
  const gone = old.members.filter((own) => !newNames.has(own.name.toLowerCase()));
  return {
    path: name,
    members: [...fresh.members.map((own) => ({ ...own, mark: markOf(own) })), ...gone.map((own) => ({ ...own, mark: /** @type {Mark} */ ("removed") }))],
    connections: [
      ...fresh.connections.map((own) => wire(own, oldWires.has(String(own)) ? undefined : "new")),
      ...old.connections.filter((own) => !newWires.has(String(own))).map((own) => wire(own, "removed")),
    ],
  };
}

/** @type {(ends: [string, string, Mark?], mark?: Mark) => [string, string, Mark?]} */
const wire = ([source, destination], mark) => [source, destination, mark];

/** @param {PlanPart} part */
export function difference(part) {
  if (!part.after) return note("The project cannot be read, so it has no picture.");
  const names = [...new Set([...part.after.containers, ...part.before.containers].map((own) => own.name))];
  const sheets = names.map((name) => merged(part, name));
  const holder = html("div", { class: "picture" });
  /** @param {string} name */
  const show = (name) => {
    const sheet = sheets[names.indexOf(name)];
    const scene = networkScene(sheet, unread);
    const [canvas, first] = [new Canvas(scene, `The change to ${name}`), sheet.members.find((own) => own.mark)];
    const box = first && scene.boxes.get(`${name}.${first.name}`);
    if (box) canvas.reveal(box);
    fill(holder, canvas.element);
  };
  const first = (sheets.find((own) => own.members.some((it) => it.mark) || own.connections.some((it) => it[2])) ?? sheets[0])?.path;
  if (first) show(first);
  const legend = note("Blocks say what becomes of them. A new wire is thick, and a removed one is dotted.");
  return html("div", {}, names.length > 1 && choice("Container", names, first, show), legend, holder);
}
