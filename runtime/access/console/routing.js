// Draws wires with right angles.

import { least, most } from "./dom.js";

export const TRACK = 7;
/** In a wider channel, tracks are shared without looking. */
const MAX_TRACKS = 600;

/** @typedef {{left: number[], right: number[], track: number}} Crossing The heights at which a net meets a channel's sides. */

/** @param {Crossing} crossing */
function span({ left, right }) {
  const all = [...left, ...right];
  return [least(all), most(all, -Infinity)];
}

/**
 * Gives each net a vertical track in a channel, in an order that spares crossings.
 * @param {Crossing[]} crossings
 * @returns {number} How many tracks there are.
 */
export function assignTracks(crossings) {
  const bent = crossings.map((own) => ({ own, ends: span(own) })).filter(({ ends }) => ends[1] - ends[0] > 0.5);
  /** @type {(own: Crossing) => number[]} */
  const rank = ({ left, right }) => {
    if (!left.length || !right.length) return [left.length ? 0 : 3, Math.abs(span({ left, right, track: 0 }).reduce((a, b) => a - b))];
    return left[0] < right[0] ? [1, -left[0]] : [2, left[0]];
  };
  const ranked = bent.map((each) => ({ ...each, rank: rank(each.own) }));
  ranked.sort((a, b) => a.rank[0] - b.rank[0] || (a.rank[1] - b.rank[1]) * (a.rank[0] === 3 ? -1 : 1));
  ranked.forEach(({ own, ends }, index) => {
    const earlier = ranked.length > MAX_TRACKS ? [] : ranked.slice(0, index);
    const met = earlier.filter((other) => other.ends[0] <= ends[1] + 4 && ends[0] <= other.ends[1] + 4);
    own.track = ranked.length > MAX_TRACKS ? index % 20 : most(met.map((other) => other.own.track + 1));
  });
  return most(ranked.map(({ own }) => own.track + 1));
}

/** Collects one net's lines. With `isTurned`, x and y change places. */
export class Pen {
  path = "";
  #low = [Infinity, Infinity];
  #high = [-Infinity, -Infinity];

  constructor(isTurned = false) {
    this.isTurned = isTurned;
  }

  /** @param {number[][]} points */
  line(...points) {
    points.forEach((given, index) => {
      const point = this.isTurned ? [given[1], given[0]] : given;
      this.path += `${index ? "L" : "M"}${point[0].toFixed(1)} ${point[1].toFixed(1)}`;
      this.#low = this.#low.map((own, axis) => Math.min(own, point[axis]));
      this.#high = this.#high.map((own, axis) => Math.max(own, point[axis]));
    });
  }

  /**
   * @param {Crossing} crossing
   * @param {number[]} sides Where the channel begins, where the track is, and where the channel ends.
   */
  cross(crossing, [start, x, end]) {
    const [low, high] = span(crossing);
    this.line([x, low], [x, high]);
    for (const y of crossing.left) this.line([start, y], [x, y]);
    for (const y of crossing.right) this.line([x, y], [end, y]);
    const all = [...crossing.left, ...crossing.right];
    // A dot tells a branch from a crossing.
    for (const y of all.filter((own) => all.length > 2 && own > low && own < high)) {
      this.line([x - 1.2, y - 1.2], [x + 1.2, y - 1.2], [x + 1.2, y + 1.2], [x - 1.2, y + 1.2], [x - 1.2, y - 1.2]);
    }
  }

  /** @returns {Route} */
  route() {
    const [x, y] = this.#low;
    return { path: this.path, x, y, width: this.#high[0] - x, height: this.#high[1] - y };
  }
}

/**
 * Without regard to the nodes in between, as 4diac IDE does it.
 * @param {Box[]} boxes
 * @param {Net[]} nets
 */
export const routeDirectly = (boxes, nets, isTurned = false) =>
  nets.map(({ from, to }, index) => {
    const [pen, source, shift] = [new Pen(isTurned), boxes[from.node], 6 + (index % 5) * 4];
    const [x, y] = [source.x + source.width, source.y + from.offset];
    for (const { node, offset } of to) {
      const target = boxes[node];
      const end = [target.x, target.y + offset];
      if (end[0] >= x + shift) {
        pen.line([x, y], [x + shift, y], [x + shift, end[1]], end);
      } else {
        const below = Math.max(source.y + source.height, target.y + target.height) + shift;
        pen.line([x, y], [x + shift, y], [x + shift, below], [end[0] - shift, below], [end[0] - shift, end[1]], end);
      }
    }
    return pen.route();
  });
