// What all views share. Where the user is stands in the address, so that Back and bookmarks work.

import { call, explained } from "./api.js";
import { button, html } from "./dom.js";

const ROLES = ["viewer", "operator", "engineer"];

export const state = {
  /** @type {Session} */
  session: { user: "", role: "viewer", has_accounts: true },
  /** @type {Status[]} By device. */
  statuses: [],
  /** Whether the latest news is too old to be trusted. */
  isStale: false,
};

/** @param {Role} role */
export const may = (role) => ROLES.indexOf(state.session.role) >= ROLES.indexOf(role);

/** @param {string} key */
export const place = (key) => new URLSearchParams(location.hash.slice(1)).get(key) ?? "";

/**
 * The address with these keys changed. An empty value removes its key.
 * @param {Record<string, string>} changes
 */
export function address(changes) {
  const all = { ...Object.fromEntries(new URLSearchParams(location.hash.slice(1))), ...changes };
  return `#${new URLSearchParams(Object.entries(all).filter(([, value]) => value))}`;
}

/** @param {Record<string, string>} changes */
export const go = (changes) => void (location.hash = address(changes));

/** That of the device which is being looked at. */
export const current = () => state.statuses.find((own) => own.device === place("device")) ?? state.statuses[0];

/** @param {Status} status It changes whenever the device's diagram does. */
export const edition = (status) => `${status.device}/${status.version}/${status.agent?.mode}`;

/** @type {{key: string, diagram: Promise<Diagram>} | undefined} */
let known;

export function diagram() {
  const key = edition(current());
  if (known?.key !== key) {
    known = { key, diagram: call("diagram", { device: current().device }) };
    known.diagram.catch(forgetDiagram);
  }
  return known.diagram;
}

export const forgetDiagram = () => void (known = undefined);

/**
 * Asks in a dialogue, which keeps the keyboard inside it. Gives the text that was entered, or null.
 * @param {{title: string, text?: string, verb?: string, value?: string}} question
 * @returns {Promise<string | null>}
 */
export function ask({ title, text, verb, value }) {
  const input = value === undefined ? null : html("input", { value, required: true, "aria-label": "Value" });
  const dialog = html("dialog", { "aria-label": title });
  const buttons = [
    button(verb ? "Cancel" : "Close", () => dialog.close()),
    verb && html("button", { class: "primary", value: "yes" }, verb),
  ];
  const content = [html("h2", {}, title), text && html("p", {}, text), input, html("footer", {}, buttons)];
  dialog.append(html("form", { method: "dialog" }, content));
  document.body.append(dialog);
  dialog.showModal();
  input?.select();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes" ? (input?.value ?? "") : null);
    });
  });
}

/**
 * Sends an order that is answered with a report, and says so if it fails.
 * @param {string} route
 * @param {string} device
 * @param {unknown} body
 */
export async function order(route, device, body) {
  /** @type {(report: ChangeReport) => string} */
  const reasons = (report) => report.diagnostics.map((own) => `${own.message}. ${own.help ?? ""}`).join("\n");
  const failure = await call(route, { device, body }).then((own) => (own.accepted ? null : reasons(own)), explained);
  if (failure !== null) await ask({ title: "It was not carried out", text: failure });
  return failure === null;
}
