// What a change does on one device, and each verdict on it.

import { counterexample } from "./counterexample.js";
import { difference } from "./difference.js";
import { badge, button, fill, html, note, panel, table } from "./dom.js";
import { shortener } from "./draft.js";

const MAX_LINES = 40;
const STRUCTURE = { removed: "Remove", disconnected: "Disconnect", added: "Add", changed: "Change", connected: "Connect", written: "Set", operations: "Then" };
const STATE = { dropped: "Is dropped", reset: "Starts from its initial value", converted: "Is converted", carried: "Keeps its value" };
const ORIGINS = { start: "from a start", swap: "across the swap", rollback: "across a rollback" };
/** @type {Record<Verdict, "good" | "bad" | "warn">} */
const TONES = { holds: "good", refuted: "bad", inconclusive: "warn" };

/** @param {Verdict} verdict */
const verdictBadge = (verdict) => badge(TONES[verdict], verdict);

/**
 * What is lost or altered is never cut short.
 * @param {ChangeReport["plan"]} plan
 * @param {Record<string, string>} parts
 */
function planRows(plan, parts) {
  return Object.entries(parts).flatMap(([key, verb]) => {
    const shown = plan[key].slice(0, parts === STATE && key !== "carried" ? Infinity : MAX_LINES);
    const lines = [...shown, ...(shown.length < plan[key].length ? [`and ${plan[key].length - shown.length} more`] : [])];
    return lines.length ? [[verb, lines.map((own) => html("div", {}, own))]] : [];
  });
}

/**
 * @param {Diagnostic[]} all
 * @param {(file: string, line: number) => void} edit
 */
export const diagnostics = (all, edit) =>
  all.map(({ severity, code, message, help, location: at }) =>
    html(
      "div",
      { class: "diagnostic" },
      html("p", {}, badge(severity === "error" ? "bad" : "warn", code), " ", message),
      at && html("p", {}, button(`${shortener()(at.path)}:${at.line}:${at.column}`, () => edit(at.path, at.line), { class: "plain" }), " ", html("code", {}, at.excerpt.trim())),
      help && note(help),
    ),
  );

/** @param {PlanPart} part */
function verdicts(part) {
  const { verification, timing, diagnostics: findings, accepted } = part.report;
  /** @param {Check} check */
  const isFine = (check) => Number(check.verdict === "holds");
  const checks = [...(verification?.checks ?? [])].sort((a, b) => isFine(a) - isFine(b));
  const player = html("div");
  const rows = checks.map((own) => [
    own.is_advisory && own.verdict !== "holds" ? badge("warn", `${own.verdict}, a warning`) : verdictBadge(own.verdict),
    [own.name, html("small", {}, own.formula === own.name ? "" : own.formula)],
    ORIGINS[/** @type {keyof ORIGINS} */ (own.origin)],
    [own.value !== null && `${Number(own.value.toPrecision(8))}; `, own.detail, own.counterexample && html("div", {}, button("Step through it", () => fill(player, counterexample(part, own)).querySelector("button")?.focus(), { class: "small" }))],
  ]);
  // Timing is judged after the structure, and before the behaviour.
  const isLate = findings.some((own) => /^E10/.test(own.code));
  const structure = accepted || verification || timing ? verdictBadge("holds") : verdictBadge(part.report.verdict);
  const remedies = timing?.remedies.map((own) => html("div", {}, `${own.kind}: ${own.description}`)) ?? [];
  const fixed = [
    [structure, "structure and state", "", "names, types, connections, loops, and what is lost"],
    ...(timing ? [[verdictBadge(isLate ? part.report.verdict : "holds"), "timing", "", [`utilisation ${timing.load.utilisation.toFixed(4)}`, ...remedies]]] : []),
  ];
  const refuted = checks.find((own) => own.counterexample && !own.is_advisory);
  if (refuted) fill(player, counterexample(part, refuted));
  const assumptions = verification?.assumptions.map((own) => html("li", {}, own)) ?? [];
  return [
    player,
    table(["Verdict", "Check", "From", "How"], [...fixed, ...rows]),
    !verification && accepted && note("The project declares no properties, so its behaviour is not verified."),
    verification?.proposed_safe_point && html("p", {}, "The swap is safe while ", html("code", {}, verification.proposed_safe_point), ". Declare that as the project's ", html("code", {}, "safe_point"), "."),
    verification?.safe_point && html("p", {}, "The commit waits for ", html("code", {}, verification.safe_point), "."),
    assumptions.length > 0 && html("details", {}, html("summary", {}, "What the verdicts rest on"), html("ul", {}, assumptions)),
  ];
}

/**
 * @param {PlanPart} part
 * @param {(file: string, line: number) => void} edit
 */
export function reportPanels(part, edit) {
  const { plan, diagnostics: findings } = part.report;
  const steps = planRows(plan, STRUCTURE);
  const fates = [...planRows(plan, STATE), ["Stay untouched", `${plan.untouched} blocks, with all their state`]];
  return [
    panel("Verdicts", diagnostics(findings, edit), verdicts(part)),
    panel("The difference", difference(part)),
    html(
      "div",
      { class: "row" },
      panel("The plan", steps.length ? table(["Step", "What"], steps) : note("Nothing changes.")),
      panel("What happens to state", table(["Fate", "What"], fates)),
    ),
  ];
}
