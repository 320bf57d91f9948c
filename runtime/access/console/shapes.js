// A block as IEC 61499-1 draws it: events in the head, a neck, and data in the body. Its box has a
// margin on each side, where values stand above their wires.

import { LETTER, most, shortened, svg, widthOf } from "./dom.js";

const [ROW, NAME, NECK, NOTCH, INSET] = [18, 18, 8, 9, 5];
const SIGNS = { new: "+ ", removed: "− ", changed: "~ " };
/** The letters that a value gets. A longer one is shortened, and whole in its tooltip. */
const LETTERS = { EVENT: 6, RECONFIGURATION: 6, BOOL: 6, SINT: 5, USINT: 5, INT: 7, UINT: 6, BYTE: 6, WORD: 8, TIME: 9 };
const [USUAL_LETTERS, STRING_LETTERS, MOST_LETTERS] = [11, 19, 24];

/**
 * @typedef {object} Figure
 * @property {string} name Without a path, it is one side of the composite that is open.
 * @property {string} label
 * @property {string} path
 * @property {string} typeName
 * @property {Pin[][]} sides The pins on the left, and on the right.
 * @property {Map<string, string>} parameters By the pin's name in lower case.
 * @property {Set<string>} wired `0name` or `1name`, for each side and pin that has a wire.
 * @property {string} [comment]
 * @property {[number, number]} [position]
 * @property {Mark} [mark]
 * @property {boolean} [opens]
 */

/** @param {Figure} figure */
export function measure(figure) {
  const { label, typeName, sides, parameters, mark, opens } = figure;
  const [events, data] = [true, false].map((isHead) => sides.map((side) => side.filter((own) => (own.role === "event") === isHead)));
  const [headRows, bodyRows] = [events, data].map((both) => Math.max(both[0].length, both[1].length));
  const neck = NAME + Math.max(headRows, 0.5) * ROW + 4;
  const rows = sides.map((_, side) => [
    ...events[side].map((pin, row) => ({ pin, y: NAME + 3 + (row + 0.5) * ROW })),
    ...data[side].map((pin, row) => ({ pin, y: neck + NECK + (row + 1.5) * ROW })),
  ]);
  const margins = sides.map((side) => {
    const letters = side.map(({ name, role, type_name }) => {
      const other = /STRING\[/.test(type_name) ? STRING_LETTERS : USUAL_LETTERS;
      const usual = role === "adapter" ? 0 : (LETTERS[/** @type {keyof LETTERS} */ (type_name)] ?? other);
      const given = parameters.get(name.toLowerCase());
      return given === undefined ? usual : Math.min(Math.max(given.length + 2, Math.min(usual, 8)), MOST_LETTERS);
    });
    return Math.ceil(most(letters) * LETTER) + 2 * INSET;
  });
  const title = `${mark ? SIGNS[mark] : ""}${label}${mark ? ` (${mark})` : ""}`;
  const kind = `${typeName}${opens ? " ▸" : ""}`;
  const names = sides.map((side) => most(side.map((own) => widthOf(own.name))));
  const inner = Math.max(names[0] + names[1] + 4 * INSET, widthOf(kind) + 2 * INSET, widthOf(title) - 2 * Math.min(...margins) + INSET, 56);
  const height = neck + NECK + (bodyRows + 1) * ROW + 3;
  return { ...figure, title, kind, rows, margins, neck, inner, height, width: margins[0] + inner + margins[1] };
}

/** @typedef {ReturnType<typeof measure>} Shape */

/** @param {string} literal A real keeps six digits. */
const rounded = (literal) =>
  literal.length > 9 && /^-?\d+\.\d+(E[-+]?\d+)?$/i.test(literal) ? Number(literal).toPrecision(6) : literal;

/** @param {number} count */
const compact = (count) => (count < 1e5 ? String(count) : new Intl.NumberFormat("en", { notation: "compact" }).format(count));

/**
 * @param {Shape} shape
 * @param {Pin} pin
 * @param {{x: number, y: number, room: number, anchor: string}} at
 * @param {Source} source
 */
function valueLabel(shape, pin, { x, y, room, anchor }, source) {
  const [text, tip] = [document.createTextNode(""), svg("title")];
  const label = svg("text", { x, y: y - 3, class: "value", "text-anchor": anchor }, text, tip);
  const parameter = shape.parameters.get(pin.name.toLowerCase());
  /** @type {Reading} */
  let before;
  source(label, `${shape.path}.${pin.name}`, (value, isForced) => {
    const isActive = typeof value === "number" && typeof before === "number" && value !== before;
    before = value;
    const whole = value === undefined ? "?" : String(value ?? parameter ?? "");
    const shown = typeof value === "number" ? `${isActive ? "●" : ""}${value ? compact(value) : ""}` : rounded(whole);
    const fitted = shortened(`${isForced ? "⚑" : ""}${shown}`, room);
    if (text.data !== fitted) text.data = fitted;
    if (tip.textContent !== whole) tip.textContent = whole;
    label.setAttribute("class", `value ${pin.role}${isActive ? " active" : ""}${isForced ? " forced" : ""}`);
  });
  return label;
}

/**
 * @param {Shape} shape
 * @param {Source} source
 */
export function drawShape(shape, source) {
  const { margins, neck, inner, height, width } = shape;
  const edges = [margins[0], margins[0] + inner];
  const outline = `M${edges[0]} ${NAME}H${edges[1]}V${neck}h${-NOTCH}v${NECK}h${NOTCH}V${height}
    H${edges[0]}V${neck + NECK}h${NOTCH}v${-NECK}h${-NOTCH}Z`;
  const middle = { x: edges[0] + inner / 2, "text-anchor": "middle" };
  const pins = shape.rows.flatMap((rows, side) =>
    rows.flatMap(({ pin, y }) => {
      const [edge, outward] = [edges[side], side ? 1 : -1];
      const end = shape.wired.has(side + pin.name) ? side * width : edge + outward * INSET;
      const at = { x: edge + outward * INSET, y, room: margins[side] - 2 * INSET, anchor: side ? "start" : "end" };
      return [
        svg("path", { class: `wire ${pin.role}`, d: `M${edge} ${y}H${end}` }),
        svg("text", { x: edge - outward * INSET, y: y + 4, "text-anchor": side ? "end" : "start" }, pin.name),
        pin.role !== "adapter" && valueLabel(shape, pin, at, source),
      ];
    }),
  );
  return [
    svg("path", { class: "body", d: outline }, shape.comment && svg("title", {}, shape.comment)),
    svg("text", { ...middle, y: NAME - 5, class: "name" }, shape.title),
    svg("text", { ...middle, y: neck + NECK + 13, class: "kind" }, shape.kind),
    ...pins,
  ];
}
