// A run that breaks a property, step by step on the diagram.

import { Canvas } from "./canvas.js";
import { button, duration, fill, html, table } from "./dom.js";
import { descend, networkScene } from "./network.js";

/** @type {Record<string, (step: TraceStep) => string>} */
const WORDS = {
  start: () => "the application starts",
  resume: () => "the device is in its present state",
  fire: (step) => `${step.pin} is fired`,
  set: () => "an input is set",
  expire: (step) => `${step.timer} expires`,
  emit: (step) => `${step.pin} occurs`,
  run: (step) => `the events run up to ${step.pin}`,
  rest: () => "the events run to their end",
  wait: (step) => `${duration(step.for_ns ?? 0)} pass`,
  remind: () => "a wait of the agent ends",
  agree: (step) => `the devices agree on ${step.mode}`,
  switch: (step) => `the agent enters ${step.mode}`,
  swap: () => "the swap commits",
  rollback: () => "the rollback commits",
};

/** @param {TraceStep} step */
const describe = (step) =>
  [WORDS[step.action]?.(step) ?? step.action, ...(step.choices ?? []).map((own) => `${own.pin} = ${own.value}`), step.trouble].filter(Boolean).join("; ");

/**
 * @param {PlanPart} part
 * @param {Check} check
 */
export function counterexample({ before, after }, { name, counterexample: run }) {
  const [steps, loop] = [run?.steps ?? [], run?.loop_from];
  const [picture, values, position] = [html("div", { class: "picture" }), html("div"), html("strong", { "aria-live": "polite" })];
  const entries = steps.map((step, index) =>
    html("li", {}, button(`${duration(step.time_ns)}: ${describe(step)}`, () => show(index), { class: "plain" }), index === loop && " (from here on it repeats)"),
  );
  const swap = steps.findIndex((own) => own.action === "swap");
  let at = 0;

  /** @param {number} index */
  function show(index) {
    at = Math.min(Math.max(index, 0), steps.length - 1);
    const [step, past] = [steps[at], steps.slice(0, at + 1)];
    const isOld = at < swap || past.some((own) => own.action === "rollback");
    const drawing = isOld ? before : (after ?? before);
    const known = new Map(past.flatMap((own) => [...(own.choices ?? []).map((it) => /** @type {[string, string]} */ ([it.pin, it.value])), ...(own.shows ?? [])]));
    const changed = new Set(step.shows?.map(([path]) => path));
    const named = [step.pin, step.timer, ...changed, ...known.keys()].flatMap((own) => (own ? [descend(drawing, own)] : []));
    const sheet = (named.find((own) => own.sheets.length) ?? descend(drawing, drawing.containers[0]?.name ?? "")).sheets[0];
    const involved = [step.pin, step.timer, ...changed].map((own) => `${own}.`);
    /** @param {string} path */
    const isInvolved = (path) => involved.some((own) => own.startsWith(`${path}.`));
    if (sheet) {
      const scene = networkScene(
        sheet,
        (_element, path, give) => give(known.get(path) ?? null, false),
        (element, path) => element.classList.toggle("involved", isInvolved(path)),
      );
      const [canvas, box] = [new Canvas(scene, `Step ${at + 1}`, `run/${sheet.path}`), [...scene.boxes].find(([path]) => isInvolved(path))];
      if (box) canvas.reveal(box[1]);
      fill(picture, canvas.element);
    }
    fill(position, `Step ${at + 1} of ${steps.length}, in the ${isOld ? "running" : "new"} version`);
    fill(values, table(["Variable", "Value", ""], [...known].map(([path, value]) => [path, value, changed.has(path) ? "◀ changes" : ""])));
    entries.forEach((own, number) => own.setAttribute("aria-current", String(number === at)));
  }

  if (steps.length) show(0);
  const controls = html("p", {}, button("◀ Back", () => show(at - 1)), " ", button("Next ▶", () => show(at + 1)), " ", position);
  return html(
    "div",
    { class: "counterexample", role: "group", "aria-label": `The run that breaks ${name}` },
    html("h3", {}, `The run that breaks “${name}”`),
    controls,
    html("div", { class: "row" }, html("div", { class: "steps" }, html("ol", {}, entries), values), picture),
  );
}
