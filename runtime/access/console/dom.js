// Builds elements, and words. Text only ever becomes text nodes, so no user's text is markup.

/** @typedef {Node | string | number | null | undefined | false} Child */
/** @typedef {Record<string, string | number | boolean | null | undefined | ((event: any) => unknown)>} Attributes */

/**
 * @template {Element} T
 * @param {T} element
 * @param {(Child | Child[])[]} children
 */
export function fill(element, ...children) {
  const fragment = document.createDocumentFragment();
  for (const child of children.flat()) {
    if (child || child === 0) fragment.append(child instanceof Node ? child : String(child));
  }
  element.replaceChildren(fragment);
  return element;
}

/**
 * A function becomes a listener: `{click: ...}`.
 * @template {Element} T
 * @param {T} element
 * @param {Attributes} attributes
 */
function dress(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value === true) element.setAttribute(name, "");
    else if (value || value === 0) element.setAttribute(name, String(value));
  }
  return element;
}

/**
 * @template {keyof HTMLElementTagNameMap} K
 * @param {K} tag
 * @param {Attributes} attributes
 * @param {(Child | Child[])[]} children
 */
export const html = (tag, attributes = {}, ...children) =>
  fill(dress(document.createElement(tag), attributes), ...children);

/**
 * @template {keyof SVGElementTagNameMap} K
 * @param {K} tag
 * @param {Attributes} attributes
 * @param {(Child | Child[])[]} children
 */
export const svg = (tag, attributes = {}, ...children) =>
  fill(dress(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes), ...children);

/** @type {(text: Child, click: () => unknown, more?: Attributes) => HTMLButtonElement} */
export const button = (text, click, more = {}) => html("button", { type: "button", click, ...more }, text);

/** @type {(headings: string[], rows: (Child | Child[])[][]) => HTMLTableElement} */
export const table = (headings, rows) =>
  html(
    "table",
    {},
    html("thead", {}, html("tr", {}, headings.map((own) => html("th", { scope: "col" }, own)))),
    html("tbody", {}, rows.map((cells) => html("tr", {}, cells.map((own) => html("td", {}, own))))),
  );

/** @type {(title: string, ...content: (Child | Child[])[]) => HTMLElement} */
export const panel = (title, ...content) => html("section", { class: "panel" }, html("h2", {}, title), ...content);

/** @param {string} text */
export const note = (text) => html("p", { class: "note" }, text);

/** @type {(label: string, options: string[], chosen: string, change: (value: string) => unknown) => HTMLElement} */
export function choice(label, options, chosen, change) {
  const all = options.map((own) => html("option", { value: own, selected: own === chosen }, own));
  const select = html("select", { "aria-label": label, change: (event) => change(event.target.value) }, all);
  return html("label", {}, label, " ", select);
}

const SIGNS = { good: "✓", bad: "✗", warn: "⚠" };

/**
 * Its sign and its word say what its colour does.
 * @type {(tone: keyof typeof SIGNS, text: string) => HTMLElement}
 */
export const badge = (tone, text) => html("span", { class: `badge ${tone}` }, `${SIGNS[tone]} ${text}`);

/** @param {number} nanos */
export function duration(nanos) {
  /** @type {[number, string][]} */
  const units = [[864e11, "d"], [36e11, "h"], [6e10, "min"], [1e9, "s"], [1e6, "ms"], [1e3, "µs"]];
  const [size, unit] = units.find(([own]) => nanos >= own) ?? [1, nanos ? "ns" : "s"];
  return `${Number((nanos / size).toPrecision(3))} ${unit}`;
}

/** @param {number} millis Since 1970. */
export const timeOfDay = (millis) => new Date(millis).toLocaleTimeString("en-GB");

const ruler = /** @type {CanvasRenderingContext2D} */ (document.createElement("canvas").getContext("2d"));
/** As the style sheet has it for drawings. */
ruler.font = '100px "DejaVu Sans Mono", Consolas, monospace';
/** Of one character in a drawing. */
export const LETTER = ruler.measureText("0").width * 0.12;

/** @param {string} text In a drawing. */
export const widthOf = (text) =>
  /^[ -~]*$/.test(text) ? text.length * LETTER : ruler.measureText(text).width * 0.12;

/**
 * @param {string} text
 * @param {number} width
 */
export function shortened(text, width) {
  if (widthOf(text) <= width + 0.01) return text;
  const letters = [...text.slice(0, 400)].slice(0, width / LETTER);
  while (letters.length && widthOf(`${letters.join("")}…`) > width + 0.01) letters.pop();
  return `${letters.join("")}…`;
}

/**
 * @param {string} text
 * @param {number} letters The most in a line.
 */
export const wrapped = (text, letters) =>
  text.match(new RegExp(`\\S.{0,${letters - 1}}(?=\\s|$)|\\S{${letters}}`, "gu")) ?? [""];

/** @type {(numbers: number[], floor?: number) => number} Also for more than a call takes as arguments. */
export const most = (numbers, floor = 0) => numbers.reduce((one, other) => Math.max(one, other), floor);

/** @param {number[]} numbers */
export const least = (numbers) => numbers.reduce((one, other) => Math.min(one, other), Infinity);
