// The change view: edit or upload a project, verify it, apply it, watch its probation, and go back.

import { call, explained } from "./api.js";
import { badge, button, choice, duration, fill, html, note, panel } from "./dom.js";
import { download, draft, isBinary, loadRunning, saveEdit, shortener, upload } from "./draft.js";
import { follow, redraw, refetch } from "./live.js";
import { diagnostics, reportPanels } from "./report.js";
import { ask, current, may, order, place, state } from "./state.js";

/** It outlasts the view, as a verification does. */
const work = {
  /** @type {{bundle: string, parts: PlanPart[]} | null} The plan, and what it was made for. */
  plan: null,
  /** @type {{device: string, report: ChangeReport}[]} Of the latest swap. */
  applied: [],
  /** What is being waited for. */
  busy: "",
  failure: "",
  file: "",
  /** Counts the changes to all this, for the parts of the view to follow. */
  turn: 0,
};

addEventListener("beforeunload", (event) => draft.changed.size > 0 && event.preventDefault());

/** @type {(what: string, task: () => Promise<unknown>) => Promise<void>} */
async function busy(what, task) {
  Object.assign(work, { busy: what, failure: "", turn: work.turn + 1 });
  await task().catch((error) => (work.failure = explained(error)));
  Object.assign(work, { busy: "", turn: work.turn + 1 });
}

const verify = () =>
  busy("Verifying", async () => {
    Object.assign(work, { plan: null, applied: [] });
    const bundle = JSON.stringify(draft.bundle);
    const parts = await call("plan", { body: draft.bundle });
    if (bundle === JSON.stringify(draft.bundle)) work.plan = { bundle, parts };
  });

async function apply() {
  const { plan } = work;
  const text = "The running machine changes to this project, without stopping.";
  if (!plan || (await ask({ title: "Apply the change", text, verb: "Apply" })) === null) return;
  await busy("Applying", async () => {
    /** @type {ChangeReport[]} */
    const reports = await call("swap", { body: { bundle: plan.bundle, bases: plan.parts.map((own) => own.report.basis) } });
    Object.assign(work, { plan: null, applied: reports.map((report, index) => ({ device: plan.parts[index].device, report })) });
    if (reports.every((own) => own.accepted) && plan.bundle === JSON.stringify(draft.bundle)) draft.changed.clear();
  });
}

async function rollBack() {
  const swapped = work.applied.filter(({ device, report }) => report.accepted && statusOf(device)?.version === report.version);
  const devices = swapped.length ? swapped.map((own) => own.device) : [current().device];
  const question = { title: `Roll back ${devices.join(", ")}`, text: "The previous version runs again, with the present state.", verb: "Roll back" };
  if ((await ask(question)) === null) return;
  await busy("Rolling back", async () => {
    for (const device of devices) if (!(await order("rollback", device, {}))) return;
    work.plan = null;
  });
}

/** @param {string} device */
const statusOf = (device) => state.statuses.find((own) => own.device === device);

/**
 * @param {{device: string, report: ChangeReport}} applied
 * @param {(file: string, line: number) => void} edit
 */
function outcome({ device, report }, edit) {
  const name = state.statuses.length > 1 ? `${device}: ` : "";
  if (!report.accepted) return html("div", {}, html("p", {}, badge("bad", `${name}refused; no device keeps the change`)), diagnostics(report.diagnostics, edit));
  const [line, why] = [html("span", { class: "reading" }), html("span")];
  follow(line, () => {
    const { version = 0, probation_ns } = statusOf(device) ?? {};
    if (version < report.version) fill(line);
    else if (version > report.version) fill(line, badge("warn", `Version ${version} runs now.`));
    else fill(line, probation_ns ? badge("warn", `On probation for ${duration(probation_ns)} more.`) : badge("good", "It runs, and is not on probation."));
  });
  /** @type {(element: Element, entries: AuditEntry[]) => unknown} */
  const explain = (element, entries) => {
    const failed = entries.find((own) => own.action === "probation" && !own.accepted && own.version === report.version);
    return fill(element, failed && [badge("bad", "It failed its probation"), ` ${failed.details.join("; ")}`]);
  };
  const pause = report.commit ? `, with a pause of ${duration(report.commit.pause_ns)}` : "";
  return html("p", {}, `${name}Version ${report.version} was applied${pause}. `, line, " ", refetch(why, "audit", explain, device));
}

function editor() {
  const [area, chooser] = [html("textarea", { spellcheck: "false", wrap: "off", "aria-label": "The file's text", rows: 14 }), html("span")];
  area.addEventListener("input", () => {
    saveEdit(work.file, area.value);
    if (work.plan) Object.assign(work, { plan: null, turn: work.turn + 1 });
  });
  /** @type {(file: string, line?: number) => void} */
  const open = (file, line) => {
    const [short, paths] = [shortener(), Object.keys(draft.bundle.files).filter((own) => !isBinary(own)).sort()];
    work.file = paths.includes(file) ? file : (paths.find((own) => /\.(ron|sys|fboot)$/i.test(own)) ?? paths[0] ?? "");
    const names = paths.map(short);
    fill(chooser, choice("File", names, short(work.file), (name) => open(paths[names.indexOf(name)])));
    [area.value, area.disabled] = [draft.bundle.files[work.file] ?? "", !work.file];
    if (!line || work.file !== file) return;
    const lines = area.value.split("\n");
    const start = lines.slice(0, line - 1).reduce((sum, own) => sum + own.length + 1, 0);
    requestAnimationFrame(() => {
      area.focus();
      area.setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
      area.scrollTop = (line - 3) * parseFloat(getComputedStyle(area).lineHeight);
    });
  };
  /** @type {(label: string, isFolder: boolean) => HTMLElement[]} */
  const picker = (label, isFolder) => {
    const change = async () => {
      const failure = await upload([...(input.files ?? [])]);
      Object.assign(work, { plan: null, failure, turn: work.turn + 1 });
      input.value = "";
      open(work.file);
    };
    const input = html("input", { type: "file", hidden: true, multiple: true, webkitdirectory: isFolder, "aria-label": label, change });
    return [button(label, () => input.click()), input];
  };
  const reset = async () => {
    if (draft.changed.size && (await ask({ title: "Discard your edits", text: "They are not saved anywhere.", verb: "Discard" })) === null) return;
    await busy("Loading", () => loadRunning(current().device).then(() => (work.plan = null)));
    open(work.file);
  };
  const tools = [...picker("Upload a folder", true), ...picker("Upload files", false), button("Back to the running project", reset), button("Download", () => busy("Packing", download))];
  return { open, element: panel("The project", html("div", { class: "tools" }, chooser, tools), area) };
}

function actions() {
  const progress = html("span", { role: "status" });
  follow(progress, () => {
    const own = state.statuses.find((status) => status.verification)?.verification;
    const detail = own ? `: ${own.check}${own.checks ? ` (${own.checks_done + 1} of ${own.checks}), ${own.states} states so far` : ""}` : "…";
    fill(progress, work.busy && `${work.busy}${detail}`);
  });
  const refusal = work.plan?.parts.find((own) => !own.report.accepted);
  return [
    button("Verify", verify, { class: "order", disabled: Boolean(work.busy) }),
    button("Apply", apply, { class: "primary order", disabled: Boolean(work.busy || !work.plan || refusal) }),
    button("Roll back", rollBack, { class: "order", disabled: Boolean(work.busy) }),
    work.busy && button("Cancel", () => call("cancel", { body: {} }).catch(() => {})),
    progress,
    work.failure && badge("bad", work.failure),
    refusal && badge("bad", `The change is refused: ${refusal.report.verdict}`),
    work.plan && !refusal && (work.plan.parts.every((own) => own.report.verdict === "holds") ? badge("good", "The change holds, and can be applied") : badge("warn", "Inconclusive, but the project lets that pass")),
  ];
}

/** @param {(file: string, line: number) => void} edit */
function results(edit) {
  if (work.applied.length) return [panel("The swap", work.applied.map((own) => outcome(own, edit)))];
  const parts = work.plan?.parts ?? [];
  /** @param {PlanPart} part */
  const weight = ({ report }) => (report.accepted ? Object.values(report.plan).filter((own) => Array.isArray(own) && own.length).length : Infinity);
  const first = parts.find((own) => parts.every((other) => weight(own) >= weight(other)));
  if (!first) return [];
  const holder = html("div", { class: "stack" }, reportPanels(first, edit));
  const names = parts.map((own) => `${own.device} (${own.report.verdict})`);
  /** @param {string} name */
  const show = (name) => fill(holder, reportPanels(parts[names.indexOf(name)], edit));
  return [parts.length > 1 && html("p", {}, choice("The change on", names, names[parts.indexOf(first)], show)), holder];
}

export async function changeView() {
  if (!may("engineer")) return html("div", { class: "page" }, note("Changes are for engineers."));
  if (!draft.changed.size && !work.plan && !work.busy) await loadRunning(current().device);
  const { open, element } = editor();
  open(place("file") || work.file, Number(place("line")));
  const bar = redraw(html("div", { class: "tools" }), () => work.turn, (own) => {
    const focused = own.contains(document.activeElement);
    fill(own, actions());
    // A button that is replaced must not take the keyboard's place with it.
    if (focused) own.focus();
  });
  bar.tabIndex = -1;
  return html("div", { class: "page" }, element, bar, redraw(html("div", { class: "stack" }), () => work.turn, (own) => fill(own, results(open))));
}
