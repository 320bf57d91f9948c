// The frame around the views: the login, the navigation, and the banners.

import { Refusal, call, explained, logIn, logOut } from "./api.js";
import { blocksView } from "./blocks.js";
import { changeView } from "./change.js";
import { button, choice, duration, fill, html, note, timeOfDay } from "./dom.js";
import { heardAt, redraw, watch } from "./live.js";
import { address, current, edition, go, may, order, place, state } from "./state.js";
import { auditView, systemView } from "./system.js";
import { timingView } from "./timing.js";
import { trendsView } from "./trends.js";

/** @type {Record<string, [string, (signal: AbortSignal) => HTMLElement | Promise<HTMLElement>]>} */
const VIEWS = {
  network: ["Network", blocksView],
  trends: ["Trends", trendsView],
  timing: ["Timing", timingView],
  change: ["Change", changeView],
  system: ["System", systemView],
  audit: ["Audit log", auditView],
};
const MAX_FORCES_SHOWN = 8;

const viewName = () => (Object.hasOwn(VIEWS, place("view")) ? place("view") : "network");

/** Those of all devices, whichever is being looked at. */
function banners() {
  /** @type {(kind: string, ...content: import("./dom.js").Child[]) => HTMLElement} */
  const banner = (kind, ...content) => html("div", { class: `banner ${kind}`, role: "alert" }, content);
  const all = state.statuses.flatMap(({ device, containers, probation_ns, version, store }) => {
    const on = state.statuses.length > 1 ? ` on ${device}` : "";
    const forced = containers.flatMap((own) => own.forced.map((pin) => `${own.name}.${pin}`));
    const forces = forced.slice(0, MAX_FORCES_SHOWN).map((pin) => {
      const release = button("Release", () => order("force", device, { pin, value: null }), { class: "small order", "aria-label": `Release ${pin}` });
      return html("span", {}, html("code", {}, pin), " ", may("engineer") && release, " ");
    });
    const more = forced.length - forces.length;
    const halted = containers.filter((own) => own.state !== "running");
    return [
      forced.length > 0 && banner("warn", html("strong", {}, `⚑ Forced${on}: `), ...forces, more > 0 && `and ${more} more`),
      ...halted.map((own) => banner("bad", html("strong", {}, `✗ ${own.name}${on} is ${own.state}. `), own.last_fault)),
      ...store.problems.map((own) => banner("bad", html("strong", {}, `✗ The store${on}: `), own)),
      probation_ns !== null && banner("info", `Version ${version}${on} is on probation for ${duration(Math.ceil(probation_ns / 1e9) * 1e9)} more.`),
    ];
  });
  const lost = html("strong", {}, "✗ The connection is lost. ");
  return [state.isStale && banner("lost", lost, `Nothing here is live; the last news is from ${timeOfDay(heardAt)}. Trying again…`), ...all];
}

function header() {
  const { user, role, has_accounts } = state.session;
  const { device, version, agent } = current();
  const devices = state.statuses.map((own) => own.device);
  const links = Object.entries(VIEWS).map(([view, [title]]) =>
    html("a", { href: address({ view, file: "", line: "" }), "aria-current": view === viewName() && "page" }, title),
  );
  return [
    html("h1", {}, "Bumpless"),
    html("nav", {}, links),
    devices.length > 1 ? choice("Device", devices, device, (own) => go({ device: own, open: "", block: "" })) : html("strong", {}, device),
    html("span", { class: "reading" }, `version ${version}${agent ? `, mode ${agent.mode}` : ""}`),
    html("span", {}, has_accounts ? `${user} (${role})` : "no accounts"),
    has_accounts && button("Log out", logOut, { class: "small" }),
  ];
}

/**
 * @param {HTMLElement} element
 * @param {Parameters<typeof fill>[1]} content It gets the focus back that its predecessor had.
 */
function refill(element, content) {
  const controls = () => [...element.querySelectorAll("a, button, select")];
  const focused = controls().findIndex((own) => own === document.activeElement);
  fill(element, content);
  /** @type {HTMLElement | undefined} */ (controls()[focused])?.focus();
}

/** @param {AbortSignal} ended */
function showConsole(ended) {
  const [top, main] = [html("header"), html("main", { tabindex: -1 })];
  let [leaving, shown, failures] = [new AbortController(), "", 0];
  const viewKey = () => {
    const name = viewName();
    const draws = name === "network" || name === "timing";
    return [name, current().device, draws && edition(current()), name === "network" && place("open"), place("file"), place("line"), failures];
  };
  const showView = async () => {
    if (shown === (shown = JSON.stringify(viewKey()))) return;
    leaving.abort();
    const { signal } = (leaving = new AbortController());
    const [title, build] = VIEWS[viewName()];
    document.title = `${title} – ${current().device} – Bumpless`;
    const hadFocus = main.contains(document.activeElement);
    /** @param {unknown} error */
    const fail = (error) => {
      if (!(error instanceof Refusal)) reportError(error);
      setTimeout(() => signal.aborted || failures++, 2000);
      return html("div", { class: "page" }, note(explained(error)));
    };
    const view = await Promise.resolve(build(signal)).catch(fail);
    if (!signal.aborted) fill(main, view);
    if (hadFocus && !signal.aborted) main.focus();
  };
  const onMove = () => {
    refill(top, header());
    showView();
  };
  addEventListener("hashchange", onMove, { signal: ended });
  ended.addEventListener("abort", () => leaving.abort());
  const notices = () => [state.isStale, ...banners().map((own) => own && own.textContent)];
  fill(
    document.body,
    redraw(top, () => edition(current()), () => refill(top, header())),
    redraw(html("div", { class: "banners" }), notices, (own) => refill(own, banners())),
    redraw(main, viewKey, showView),
  );
}

/** Ends once the user has logged in. */
function showLogin() {
  const name = html("input", { name: "name", autocomplete: "username", required: true });
  const password = html("input", { name: "password", type: "password", autocomplete: "current-password", required: true });
  const [failure, submit] = [html("p", { role: "alert" }), html("button", { class: "primary" }, "Log in")];
  const form = html("form", { class: "login panel" }, html("h1", {}, "Bumpless"), html("label", {}, "Name", name), html("label", {}, "Password", password), submit, failure);
  document.body.classList.remove("stale");
  fill(document.body, form);
  name.focus();
  return new Promise((resolve) => {
    form.addEventListener("submit", async (event) => {
      event.preventDefault();
      submit.disabled = true;
      await logIn(name.value, password.value).then(resolve, (error) => fill(failure, `✗ ${explained(error)}`));
      submit.disabled = false;
    });
  });
}

addEventListener("keydown", (event) => {
  const search = document.getElementById("search");
  if (event.key !== "/" || !search || (event.target instanceof Element && event.target.matches("input, textarea"))) return;
  event.preventDefault();
  search.focus();
});

for (;;) {
  const session = await call("session").catch(() => null);
  if (session) {
    const ended = new AbortController();
    state.session = session;
    await watch(() => showConsole(ended.signal));
    ended.abort();
  } else {
    await showLogin();
  }
}
