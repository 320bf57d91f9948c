// Places blocks where their file has them. Each sub-application has coordinates of its own, and so
// gets a frame. Blocks without coordinates are laid out in a further one.

import { least, most } from "./dom.js";
import { layOut } from "./layout.js";
import { routeDirectly } from "./routing.js";

const [GAP, PADDING, TITLE] = [30, 36, 24];
/** How many blocks on each side of one are looked at for an overlap. */
const NEIGHBOURS = 60;

/** @typedef {{width: number, height: number, name: string, position?: [number, number]}} Piece */
/** @typedef {Box & {title: string}} Frame */

/**
 * Our blocks are larger than the editor's, and its unit is unknown. So the picture is stretched until
 * nearly all have room, and those that still meet another move down.
 * @param {Piece[]} pieces
 * @returns {Box[]}
 */
function stretch(pieces) {
  const given = pieces.map((own) => ({ ...own, x: own.position?.[0] ?? 0, y: own.position?.[1] ?? 0 }));
  const sorted = [...given].sort((a, b) => a.y - b.y || a.x - b.x);
  const needs = sorted.map((own, index) => {
    const others = sorted.slice(Math.max(0, index - NEIGHBOURS), index);
    const factors = others.map((other) => {
      const width = (other.x < own.x ? other : own).width;
      return Math.min((width + GAP) / Math.abs(own.x - other.x), (other.height + GAP) / (own.y - other.y));
    });
    return most(factors.filter(Number.isFinite));
  });
  const factor = needs.sort((a, b) => a - b)[Math.floor(needs.length * 0.85)] || 1;
  /** @type {Map<number, Box[]>} By strips of the width, those that have their place. */
  const strips = new Map();
  for (const box of sorted) {
    [box.x, box.y] = [Math.round(box.x * factor), Math.round(box.y * factor)];
    const [first, last] = [box.x - GAP, box.x + box.width].map((own) => Math.floor(own / 200));
    const keys = Array.from({ length: last - first + 1 }, (_, index) => first + index);
    const above = keys.flatMap((key) => strips.get(key)?.slice(-NEIGHBOURS) ?? []);
    const met = above.filter((own) => own.x < box.x + box.width && box.x < own.x + own.width);
    box.y = most(met.map((own) => own.y + own.height + GAP / 2), box.y);
    for (const key of keys) if (!strips.get(key)?.push(box)) strips.set(key, [box]);
  }
  return given;
}

/**
 * @param {Piece[]} pieces
 * @param {Net[]} nets
 * @returns {{boxes: Box[], routes: Route[], frames: Frame[]}}
 */
export function arrange(pieces, nets) {
  if (!pieces.some((own) => own.position)) return { ...layOut(pieces, nets), frames: [] };
  /** @type {Map<string | null, number[]>} */
  const groups = new Map();
  pieces.forEach(({ name, position }, index) => {
    const key = position ? name.slice(0, Math.max(0, name.lastIndexOf("."))) : null;
    if (!groups.get(key)?.push(index)) groups.set(key, [index]);
  });
  /** @type {Box[]} */
  const boxes = [];
  /** @type {Frame[]} */
  const frames = [];
  let top = 0;
  for (const [title, members] of groups) {
    const own = members.map((index) => pieces[index]);
    const local = new Map(members.map((index, at) => [index, at]));
    /** @type {(port: Port) => Port[]} */
    const inside = ({ node, offset }) => (local.has(node) ? [{ node: Number(local.get(node)), offset }] : []);
    const inner = () => nets.flatMap((net) => inside(net.from).map((from) => ({ ...net, from, to: net.to.flatMap(inside) })));
    const placed = title === null ? layOut(own, inner()).boxes : stretch(own);
    const [left, upper] = [least(placed.map((box) => box.x)), least(placed.map((box) => box.y))];
    const shifted = placed.map((box) => ({ ...box, x: box.x - left + PADDING, y: box.y - upper + top + TITLE }));
    shifted.forEach((box, at) => (boxes[members[at]] = box));
    const bottom = most(shifted.map((box) => box.y + box.height)) + PADDING;
    if (title) frames.push({ title, x: 0, y: top, width: most(shifted.map((box) => box.x + box.width)) + PADDING, height: bottom - top });
    top = bottom + (title ? GAP / 2 : 0);
  }
  return { boxes, routes: routeDirectly(boxes, nets), frames };
}
