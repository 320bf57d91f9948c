// Places nodes in columns along the flow, and leads each net past them in lanes of its own.
// Channel c lies left of column c. No wire crosses a node, unless the network is too large for lanes.

import { least, most } from "./dom.js";
import { Pen, TRACK, assignTracks, routeDirectly } from "./routing.js";

const [NODE_GAP, LANE_GAP, CHANNEL_EDGE] = [18, 7, 9];
const MAX_LANES = 120_000;
const SWEEPS = 7;
/** Its width by its height. */
const SCREEN = 1.5;

/**
 * A node, or a net's lane through a column. `pulls` has its neighbours, and where it would lie beside each.
 * @typedef {{y: number, size: number, gap: number, band: number, pulls: [Slot, number][][]}} Slot
 */

/**
 * Each node's step in the flow. An edge that closes a loop counts for nothing.
 * @param {number} count
 * @param {Net[]} nets
 */
function ranks(count, nets) {
  /** @type {number[][]} */
  const next = Array.from({ length: count }, () => []);
  const [isFed, seen, rank] = [new Set(), new Set(), new Array(count).fill(0)];
  for (const { from, to } of nets.filter((own) => !own.isWeak)) {
    for (const { node } of to) {
      next[from.node].push(node);
      isFed.add(node);
    }
  }
  /** @type {number[]} */
  const finished = [];
  const nodes = [...next.keys()];
  for (const root of [...nodes.filter((own) => !isFed.has(own)), ...nodes]) {
    const stack = seen.has(root) ? [] : [[root, 0]];
    seen.add(root);
    while (stack.length) {
      const top = stack[stack.length - 1];
      const child = next[top[0]][top[1]++];
      if (child === undefined) finished.push(/** @type {number[]} */ (stack.pop())[0]);
      else if (!seen.has(child) && seen.add(child)) stack.push([child, 0]);
    }
  }
  const position = new Map(finished.reverse().map((node, index) => [node, index]));
  /** @type {(one: number, other: number) => boolean} */
  const isBefore = (one, other) => Number(position.get(one)) < Number(position.get(other));
  for (const node of finished) {
    for (const child of next[node].filter((own) => isBefore(node, own))) rank[child] = Math.max(rank[child], rank[node] + 1);
  }
  // What only starts others stands in front of them, and what is only started stands behind its starter.
  const starters = new Set(nets.filter((own) => own.isWeak).map((own) => own.from.node));
  const started = new Set(nets.filter((own) => own.isWeak).flatMap((own) => own.to.map((port) => port.node)));
  for (const node of starters) if (!isFed.has(node) && !started.has(node) && !next[node].length) rank[node] = -1;
  return rank;
}

/**
 * Splits steps that are too tall, and folds a flow that is too long, towards the shape of a screen.
 * @param {{width: number, height: number}[]} nodes
 * @param {number[]} rank
 * @param {boolean} folds
 */
function columnsOf(nodes, rank, folds) {
  const width = nodes.reduce((sum, own) => sum + own.width + 40, 0) / nodes.length;
  const area = nodes.reduce((sum, own) => sum + (own.height + NODE_GAP) * width, 0);
  const tallest = folds ? Math.max(most(nodes.map((own) => own.height)), Math.sqrt(area), 700) : Infinity;
  const step = new Array(nodes.length);
  /** @type {number[]} By step. */
  const heights = [];
  let last = NaN;
  for (const node of [...rank.keys()].sort((a, b) => rank[a] - rank[b])) {
    if (rank[node] !== last || heights[heights.length - 1] + nodes[node].height > tallest) heights.push(0);
    heights[heights.length - 1] += nodes[node].height + NODE_GAP;
    [step[node], last] = [heights.length - 1, rank[node]];
  }
  /** @param {number} length A fold costs room for the wires that lead back, and is harder to read. */
  const extent = (length) => {
    const bands = Array.from({ length: Math.ceil(heights.length / length) }, (_, at) => most(heights.slice(at * length, (at + 1) * length)));
    return Math.max((length * width) / SCREEN, bands.reduce((sum, own) => sum + own + 60, 0)) * (bands.length > 1 ? 1.25 : 1);
  };
  const lengths = Array.from({ length: folds ? Math.min(heights.length, 400) : 1 }, (_, own) => Math.ceil(heights.length / (own + 1)));
  const [, perBand] = lengths.map((own) => [extent(own), own]).sort((a, b) => a[0] - b[0])[0];
  return step.map((own) => ({ column: own % perBand, band: Math.floor(own / perBand) }));
}

/**
 * Moves a column's slots as near to their neighbours as their sizes allow.
 * @param {Slot[]} slots
 * @param {number[]} sides 0 for the neighbours on the left, 1 for those on the right.
 */
function settle(slots, sides) {
  const wish = new Map(
    slots.map((slot) => {
      const pulls = sides.flatMap((side) => slot.pulls[side]).map(([other, shift]) => other.y + shift);
      return [slot, pulls.length ? pulls.reduce((a, b) => a + b) / pulls.length : slot.y];
    }),
  );
  /** @param {Slot} slot */
  const middle = (slot) => Number(wish.get(slot)) + slot.size / 2;
  slots.sort((a, b) => a.band - b.band || middle(a) - middle(b));
  /** @type {{sum: number, count: number}[]} Runs of slots that press against each other. */
  const runs = [];
  let depth = 0;
  const depths = slots.map((slot, index) => {
    const before = slots[index - 1];
    depth += before ? before.size + (before.gap + slot.gap) / 2 : 0;
    const run = { sum: Number(wish.get(slot)) - depth, count: 1 };
    for (let top; (top = runs.at(-1)) && top.sum / top.count > run.sum / run.count; runs.pop()) {
      [run.sum, run.count] = [run.sum + top.sum, run.count + top.count];
    }
    runs.push(run);
    return depth;
  });
  let index = 0;
  for (const { sum, count } of runs) {
    for (const end = index + count; index < end; index++) slots[index].y = Math.round(sum / count + depths[index]);
  }
}

/**
 * @param {{width: number, height: number}[]} given
 * @param {Net[]} nets
 * @param {boolean} isTurned The flow goes down instead of to the right, and is never folded.
 * @returns {{boxes: Box[], routes: Route[]}}
 */
export function layOut(given, nets, isTurned = false) {
  if (!given.length) return { boxes: [], routes: [] };
  const nodes = given.map(({ width, height }) => (isTurned ? { width: height, height: width } : { width, height }));
  const places = columnsOf(nodes, ranks(nodes.length, nets), !isTurned);
  /** @type {Slot[][]} */
  const columns = Array.from({ length: most(places.map((own) => own.column)) + 1 }, () => []);
  /** @type {(column: number, size: number, gap: number, band: number) => Slot} */
  const add = (column, size, gap, band) => {
    const slot = { y: 0, size, gap, band, pulls: [[], []] };
    columns[column].push(slot);
    return slot;
  };
  const slots = nodes.map((own, index) => add(places[index].column, own.height, NODE_GAP, places[index].band));
  const reaches = nets.map(({ from, to }) => {
    const channels = [places[from.node].column + 1, ...to.map((own) => places[own.node].column)];
    return [least(channels), most(channels)];
  });
  const hasLanes = reaches.reduce((sum, [first, last]) => sum + last - first, 0) <= MAX_LANES;

  // By net and channel: what it meets on the left and on the right, each a slot and an offset.
  const meetings = nets.map(({ from, to }, index) => {
    const [[first, last], source] = [reaches[index], places[from.node]];
    /** @type {Map<number, [Slot, number][][]>} */
    const met = new Map();
    /** @type {(channel: number, side: number, slot: Slot, offset: number) => unknown} */
    const meet = (channel, side, slot, offset) => {
      if (!met.has(channel)) met.set(channel, [[], []]);
      return met.get(channel)?.[side].push([slot, offset]);
    };
    meet(source.column + 1, 0, slots[from.node], from.offset);
    for (const { node, offset } of to) meet(places[node].column, 1, slots[node], offset);
    const falls = to.some((own) => places[own.node].band > source.band);
    for (let column = first; hasLanes && column < last; column++) {
      const lane = add(column, 0, LANE_GAP, source.band + (falls && column <= source.column ? 0.5 : 0));
      meet(column, 1, lane, 0);
      meet(column + 1, 0, lane, 0);
    }
    for (const [left, right] of met.values()) {
      const pairs = left.flatMap((one) => right.slice(0, 50).map((other) => [one, other]));
      for (const [[one, a], [other, b]] of pairs.filter(([[one], [other]]) => one.band === other.band)) {
        one.pulls[1].push([other, b - a]);
        other.pulls[0].push([one, a - b]);
      }
    }
    return met;
  });

  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    const order = sweep % 2 ? [...columns].reverse() : columns;
    for (const column of order) settle(column, sweep > 3 && sweep < SWEEPS - 1 ? [0, 1] : [sweep % 2]);
  }
  stackBands(columns.flat());

  /** @type {import("./routing.js").Crossing[][]} */
  const channels = Array.from({ length: columns.length + 1 }, () => []);
  const crossings = meetings.map((met) =>
    [...(hasLanes ? met : [])].map(([channel, sides]) => {
      const [left, right] = sides.map((side) => side.map(([slot, offset]) => slot.y + offset));
      const crossing = { left, right, track: 0 };
      channels[channel].push(crossing);
      return { channel, crossing };
    }),
  );
  const widths = columns.map(() => 0);
  nodes.forEach((own, index) => (widths[places[index].column] = Math.max(widths[places[index].column], own.width)));
  let x = 0;
  const sides = channels.map((all, index) => {
    const [start, end] = [x, x + 2 * CHANNEL_EDGE + TRACK * (hasLanes ? assignTracks(all) : 4)];
    x = end + (widths[index] ?? 0);
    return [start, end];
  });
  const boxes = nodes.map((own, index) => {
    const { column } = places[index];
    return { ...own, x: sides[column][1] + (widths[column] - own.width) / 2, y: slots[index].y };
  });

  /** @type {(net: Net, index: number) => Route} */
  const route = ({ from, to }, index) => {
    const [pen, source, [first, last]] = [new Pen(isTurned), boxes[from.node], reaches[index]];
    /** @type {(start: number, end: number, y: number) => void} */
    const straight = (start, end, y) => pen.line([start, y], [end, y]);
    straight(source.x + source.width, sides[places[from.node].column + 1][0], source.y + from.offset);
    for (const { node, offset } of to) straight(sides[places[node].column][1], boxes[node].x, boxes[node].y + offset);
    for (const { channel, crossing } of crossings[index]) {
      const [start, end] = sides[channel];
      pen.cross(crossing, [start, start + CHANNEL_EDGE + TRACK * crossing.track, end]);
      if (channel >= first && channel < last) straight(end, sides[channel + 1][0], Number(crossing.right.at(-1)));
    }
    return pen.route();
  };
  const routes = hasLanes ? nets.map(route) : routeDirectly(boxes, nets, isTurned);
  const turned = boxes.map(({ x, y, width, height }) => ({ x: y, y: x, width: height, height: width }));
  return { boxes: isTurned ? turned : boxes, routes };
}

/**
 * Puts each band of a folded flow below the one before, from 0 on.
 * @param {Slot[]} slots
 */
function stackBands(slots) {
  /** @type {Map<number, Slot[]>} */
  const bands = new Map();
  for (const slot of slots) if (!bands.get(slot.band)?.push(slot)) bands.set(slot.band, [slot]);
  let top = 0;
  for (const [, members] of [...bands].sort((a, b) => a[0] - b[0])) {
    const shift = top - least(members.map((own) => own.y));
    for (const slot of members) slot.y += shift;
    top = most(members.map((own) => own.y + own.size)) + NODE_GAP;
  }
}
