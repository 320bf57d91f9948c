// Turns a network into a scene.

import { most, svg } from "./dom.js";
import { arrange } from "./placement.js";
import { drawShape, measure } from "./shapes.js";

/** Outputs that only start things. They say little about the flow of control. */
const STARTERS = new Set(["COLD", "WARM", "STOP", "INITO"]);
const BORDER = 16;

/** @typedef {import("./shapes.js").Figure} Figure */
/** @typedef {Block & {type: BlockType, mark?: Mark}} Member */

/**
 * What one picture shows.
 * @typedef {object} Sheet
 * @property {string} path Of its container or its composite.
 * @property {Member[]} members
 * @property {[string, string, Mark?][]} connections
 * @property {BlockType} [owner] The composite's type.
 */

/**
 * The block at the start of a path, and the rest. A name may have dots of its own.
 * @template T
 * @param {string} path
 * @param {Map<string, T>} byName In lower case.
 * @returns {[T, string] | undefined}
 */
export function split(path, byName) {
  for (let end = path.length; end > 0; end = path.lastIndexOf(".", end - 1)) {
    const found = byName.get(path.slice(0, end).toLowerCase());
    if (found !== undefined) return [found, path.slice(end + 1)];
  }
}

/** @type {<T extends {name: string}>(all: T[]) => Map<string, T>} */
export const byName = (all) => new Map(all.map((own) => [own.name.toLowerCase(), own]));

/** @type {(diagram: Diagram, path: string, network: Network, owner?: BlockType) => Sheet} */
export const sheetOf = (diagram, path, { blocks, connections }, owner) => ({
  path,
  members: blocks.map((own) => ({ ...own, type: diagram.types[own.type_index] })),
  connections,
  owner,
});

/**
 * The sheets from a container down along a path, and the block that the path ends at.
 * @param {Diagram} diagram
 * @param {string} path
 */
export function descend(diagram, path) {
  const [container, inside] = split(path, byName(diagram.containers)) ?? [];
  const sheets = container ? [sheetOf(diagram, container.name, container.network)] : [];
  for (let rest = inside; rest; ) {
    const sheet = sheets[sheets.length - 1];
    const [member, more] = split(rest, byName(sheet.members)) ?? [];
    if (!member) break;
    const own = `${sheet.path}.${member.name}`;
    const inner = member.type.network && sheetOf(diagram, own, member.type.network, member.type);
    if (!more || !inner || !split(more, byName(inner.members))) return { sheets, member, inner, path: own };
    sheets.push(inner);
    rest = more;
  }
  return { sheets };
}

/** @param {BlockType} type Whether it has an inside to show. */
export const opens = (type) => Boolean(type.network || type.chart || type.scenarios.length);

/** @param {Sheet} sheet */
function figures({ path, members, owner }) {
  /** @type {(type: BlockType) => Pin[][]} */
  const sides = ({ pins }) => [pins.filter((own) => own.is_left), pins.filter((own) => own.is_right)];
  /** @type {Figure[]} */
  const all = members.map(({ name, type, parameters, comment, mark, position }) => ({
    ...{ name, comment, mark, position, label: name, path: `${path}.${name}`, typeName: type.name },
    sides: sides(type),
    parameters: new Map(parameters.map(([pin, value]) => [pin.toLowerCase(), value])),
    wired: new Set(),
    opens: opens(type),
  }));
  if (!owner) return all;
  const [inputs, outputs] = sides(owner);
  /** @type {(label: string, sides: Pin[][]) => Figure[]} */
  const edge = (label, sides) =>
    sides.flat().length ? [{ name: "", label, path, typeName: owner.name, sides, parameters: new Map(), wired: new Set() }] : [];
  return [...edge("inputs", [[], inputs]), ...all, ...edge("outputs", [outputs, []])];
}

/**
 * @param {Sheet} sheet
 * @param {import("./shapes.js").Shape[]} shapes
 */
function nets({ connections }, shapes) {
  const named = new Map(shapes.flatMap((own, index) => (own.name ? [[own.name.toLowerCase(), index]] : [])));
  const edges = [0, 1].map((side) => shapes.findIndex((own) => !own.name && own.sides[side].length));
  /** @type {(end: string, side: number) => (Port & {pin: Pin}) | undefined} */
  const port = (end, side) => {
    const [node, rest] = split(end, named)?.[1] ? (split(end, named) ?? []) : [edges[side], end];
    const name = rest?.split(/[.[]/)[0].toLowerCase();
    const row = shapes[node ?? -1]?.rows[side].find((own) => own.pin.name.toLowerCase() === name);
    if (row && node !== undefined) shapes[node].wired.add(side + row.pin.name);
    return row && { node: Number(node), offset: row.y, pin: row.pin };
  };
  /** @type {Map<string, Net & {role: string, mark?: Mark}>} */
  const all = new Map();
  for (const [source, destination, mark] of connections) {
    const [from, to] = [port(source, 1), port(destination, 0)];
    if (!from || !to) continue;
    const key = `${from.node}/${from.pin.name}/${mark}`;
    const net = { from, to: [to], role: from.pin.role, mark, isWeak: STARTERS.has(from.pin.name) };
    if (!all.get(key)?.to.push(to)) all.set(key, net);
  }
  // Events decide the order. Data does only for blocks that no event leads to or from.
  const steered = new Set([...all.values()].flatMap((own) => (own.role === "event" && !own.isWeak ? own.to.map((to) => to.node) : [])));
  for (const net of all.values()) net.isWeak ||= net.role !== "event" && steered.has(net.from.node);
  return [...all.values()];
}

/**
 * @param {Sheet} sheet
 * @param {Source} source
 * @param {(element: SVGElement, path: string) => void} [adorn] Gets each block as it is drawn.
 * @returns {Scene & {boxes: Map<string, Box>}}
 */
export function networkScene(sheet, source, adorn) {
  const shapes = figures(sheet).map(measure);
  const wires = nets(sheet, shapes);
  const { boxes, routes, frames } = arrange(shapes, wires);
  const items = [
    ...frames.map((own) => ({
      ...own,
      draw: () =>
        svg(
          "g",
          { class: "frame" },
          svg("rect", { x: own.x, y: own.y, width: own.width, height: own.height }),
          svg("text", { x: own.x + 6, y: own.y + 15 }, own.title),
        ),
    })),
    ...routes.map((own, index) => {
      const { role, mark } = wires[index];
      return { ...own, draw: () => svg("path", { class: `wire ${role} ${mark ?? ""}`, d: own.path }) };
    }),
    ...shapes.map((shape, index) => ({
      ...boxes[index],
      draw() {
        const transform = `translate(${boxes[index].x} ${boxes[index].y})`;
        const kind = shape.name ? `block ${shape.mark ?? ""}` : "block edge";
        const group = svg("g", { class: kind, transform, "data-block": shape.name && shape.path }, drawShape(shape, source));
        if (shape.name) adorn?.(group, shape.path);
        return group;
      },
    })),
  ];
  const outline = () => {
    const bodies = shapes.map((own, at) => `M${boxes[at].x + own.margins[0]} ${boxes[at].y}h${own.inner}v${own.height}h${-own.inner}z`);
    return [
      svg("path", { class: "outline", d: bodies.filter((_, at) => !shapes[at].mark).join("") }),
      svg("path", { class: "outline marked", d: bodies.filter((_, at) => shapes[at].mark).join("") }),
    ];
  };
  return {
    width: most(items.map((own) => own.x + own.width)) + BORDER,
    height: most(items.map((own) => own.y + own.height)) + BORDER,
    boxes: new Map(shapes.flatMap((own, index) => (own.name ? [[own.path, boxes[index]]] : []))),
    items,
    outline,
  };
}
