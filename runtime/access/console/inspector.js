// One block's pins and variables, and what can be done to them.

import { button, fill, html, note } from "./dom.js";
import { editLink } from "./draft.js";
import { live } from "./live.js";
import { address, ask, current, may, order, place } from "./state.js";
import { isTrended, toggleTrend } from "./trends.js";

/**
 * @param {string} path
 * @param {Pin} pin
 * @param {boolean} isWritable
 */
function row(path, pin, isWritable) {
  const [{ device }, isEvent] = [current(), pin.role === "event"];
  let [value, isHeld] = ["", false];
  /** @type {(route: string, verb: string, text: string) => Promise<void>} */
  const send = async (route, verb, text) => {
    const entered = await ask({ title: `${verb} ${path}`, text, verb, value: isEvent ? undefined : value });
    if (entered !== null) await order(route, device, { pin: path, value: isEvent ? null : entered });
  };
  /** @type {(verb: string, click: () => unknown) => HTMLButtonElement} */
  const action = (verb, click) => button(verb, click, { "aria-label": `${verb} ${pin.name}`, class: "small order" });
  const trend = button("Trend", () => trend.setAttribute("aria-pressed", String(toggleTrend(device, path))), {
    "aria-label": `Trend ${pin.name}`,
    "aria-pressed": String(isTrended(device, path)),
    class: "small",
  });
  const release = action("Release", () => order("force", device, { pin: path, value: null }));
  const [isPin, maySet] = [pin.is_left || pin.is_right, may(isWritable ? "operator" : "engineer")];
  const actions = [
    trend,
    maySet && isEvent && action("Trigger", () => send("set", "Trigger", "The event occurs once, on the running machine.")),
    maySet && !isEvent && (isWritable || !isPin) && action("Set", () => send("set", "Set", "The application may overwrite it.")),
    may("engineer") && !isEvent && isPin && action("Force", () => send("force", "Force", "The pin keeps this value until it is released.")),
    may("engineer") && release,
  ];
  const reading = html("td", { class: "reading" });
  live(reading, path, (own, isForced) => {
    [value, isHeld] = [String(own ?? ""), isForced];
    const text = own === undefined ? "?" : `${isHeld ? "⚑ " : ""}${own ?? "–"}${typeof own === "number" ? " ×" : ""}`;
    if (reading.textContent !== text) fill(reading, text);
    release.hidden = !isHeld;
  });
  return html("tr", {}, html("th", { scope: "row" }, pin.name, html("small", {}, pin.type_name)), reading, html("td", {}, actions));
}

/**
 * @param {Diagram} diagram
 * @param {string} path
 * @param {import("./network.js").Member} member
 */
export function inspector({ writable }, path, { name, type, comment }) {
  const pins = type.pins.filter((own) => own.role !== "adapter");
  /** @type {[string, Pin[]][]} */
  const groups = [
    ["Inputs", pins.filter((own) => own.is_left)],
    ["Outputs", pins.filter((own) => !own.is_left && own.is_right)],
    ["Inside", pins.filter((own) => !own.is_left && !own.is_right)],
  ];
  const marked = new Set(writable.map((own) => own.toLowerCase()));
  /** @param {Pin} pin */
  const rowOf = (pin) => row(`${path}.${pin.name}`, pin, marked.has(`${path}.${pin.name}`.toLowerCase()));
  const inside = type.network ? "network" : type.chart ? "chart" : type.scenarios.length ? "matrix and scenarios" : "";
  const algorithms = type.algorithms.map((own) => html("li", {}, own.name, " ", editLink(own, `the algorithm ${own.name}`)));
  return [
    html("h2", {}, name, html("small", {}, type.name)),
    comment && html("p", { class: "comment" }, comment),
    type.comment && note(type.comment),
    html("p", {}, inside && place("open") !== path && html("a", { href: address({ open: path, block: "" }) }, `Open its ${inside}`), " ", editLink(type, `the type ${type.name}`)),
    ...groups.flatMap(([title, own]) => (own.length ? [html("h3", {}, title), html("table", { class: "pins" }, own.map(rowOf))] : [])),
    algorithms.length > 0 && html("h3", {}, "Algorithms"),
    html("ul", {}, algorithms),
  ];
}
