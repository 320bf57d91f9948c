// An execution control chart. Each condition is a node of the layout too, so no two can meet.

import { most, svg, widthOf, wrapped } from "./dom.js";
import { layOut } from "./layout.js";

const [ROW, INSET, LINE, ARROW, BORDER] = [24, 8, 15, 7, 10];

/** @param {ChartState} state */
function measure(state) {
  const own = Math.max(widthOf(`▶ ${state.name}${state.is_error ? " ⚠" : ""}`) + 2 * INSET, 50);
  const cells = [0, 1].map((part) => most(state.actions.map((action) => widthOf(action[part]))) + 2 * INSET);
  const width = own + (state.actions.length ? INSET + cells[0] + cells[1] : 0);
  return { state, own, cells, width, height: ARROW + ROW * Math.max(1, state.actions.length) };
}

/**
 * @param {ReturnType<typeof measure>} shape
 * @param {boolean} isInitial
 * @param {(show: (active: Reading) => void, element: Element) => void} bind
 */
function drawState({ state, own, cells, height }, isInitial, bind) {
  const name = svg("text", { x: own / 2, y: ARROW + 16, "text-anchor": "middle" });
  const actions = state.actions.flatMap((action, row) =>
    action.flatMap((text, part) => {
      const [x, y] = [own + INSET + (part ? cells[0] : 0), ARROW + row * ROW];
      return [svg("rect", { class: "action", x, y, width: cells[part], height: ROW }), svg("text", { x: x + INSET, y: y + 16 }, text)];
    }),
  );
  const group = svg(
    "g",
    { class: "state" },
    svg("path", { class: "arrow", d: `M${own / 2 - 4} 0h8l-4 ${ARROW}z` }),
    svg("path", { class: "wire", d: `M${own / 2} ${ARROW + ROW}V${height}${actions.length ? `M${own} ${ARROW + ROW / 2}h${INSET}` : ""}` }),
    svg("rect", { class: "body", y: ARROW, width: own, height: ROW }),
    isInitial && svg("rect", { class: "initial", x: 3, y: ARROW + 3, width: own - 6, height: ROW - 6 }),
    name,
    actions,
  );
  bind((active) => {
    const isActive = enumerator(active).toLowerCase() === state.name.toLowerCase();
    group.classList.toggle("active", isActive);
    name.textContent = `${isActive ? "▶ " : ""}${state.name}${state.is_error ? " ⚠" : ""}`;
  }, group);
  return group;
}

/** @param {Reading} value Such as `Type#Name`. */
export const enumerator = (value) => String(value ?? "").replace(/^.*#/, "");

/**
 * @param {Chart} chart
 * @param {Parameters<typeof drawState>[2]} bind Tells each state's element which one is active.
 * @returns {Scene}
 */
export function chartScene({ states, transitions }, bind) {
  const shapes = states.map(measure);
  /** @param {string} name */
  const find = (name) => states.findIndex((own) => own.name.toLowerCase() === name.toLowerCase());
  const known = transitions.filter(([from, to]) => find(from) >= 0 && find(to) >= 0);
  const labels = known.map(([, , condition]) => {
    const lines = wrapped(condition, 30);
    return { lines, width: most(lines.map(widthOf)) + INSET, height: lines.length * LINE + 3 };
  });
  /** @type {(index: number) => Port} */
  const ofState = (node) => ({ node, offset: shapes[node].own / 2 });
  /** @type {(index: number) => Port} */
  const ofLabel = (index) => ({ node: states.length + index, offset: labels[index].width / 2 });
  const exits = states.map((_, node) => ({
    from: ofState(node),
    to: known.flatMap(([from], index) => (find(from) === node ? [ofLabel(index)] : [])),
  }));
  const entries = known.map(([, to], index) => ({ from: ofLabel(index), to: [ofState(find(to))] }));
  const { boxes, routes } = layOut([...shapes, ...labels], [...exits.filter((own) => own.to.length), ...entries], true);
  /** @type {(index: number, content: () => SVGElement | SVGElement[]) => Item} */
  const item = (index, content) => ({
    ...boxes[index],
    draw: () => svg("g", { transform: `translate(${boxes[index].x} ${boxes[index].y})` }, content()),
  });
  /** @param {(typeof labels)[number]} label */
  const drawLabel = ({ lines, width }) =>
    lines.map((line, row) => svg("text", { class: "condition", x: width / 2, y: 13 + row * LINE, "text-anchor": "middle" }, line));
  const items = [
    ...routes.map((own) => ({ ...own, draw: () => svg("path", { class: "wire", d: own.path }) })),
    ...shapes.map((own, index) => item(index, () => drawState(own, index === 0, bind))),
    ...labels.map((own, index) => item(states.length + index, () => drawLabel(own))),
  ];
  return {
    width: most(items.map((own) => own.x + own.width)) + BORDER,
    height: most(items.map((own) => own.y + own.height)) + BORDER,
    items,
  };
}
