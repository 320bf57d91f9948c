// Keeps the page up to date. Only pins that some element shows are read.

import { Refusal, call } from "./api.js";
import { current, forgetDiagram, state } from "./state.js";

/** In ms: between two readings, and the age at which a reading no longer counts. */
const PAUSE = 200;
const STALE_AFTER = 2000;
const PATIENCE = 15_000;
const MAX_PATHS = 10_000;

/** @type {WeakMap<Element, {path: string, show: Parameters<Source>[2]}>} */
const pins = new WeakMap();
/** @type {WeakMap<Element, () => unknown>} */
const followers = new WeakMap();
/** @type {Set<{device: string, path: string, take: (value: Reading) => void}>} Read though nothing shows them. */
export const taps = new Set();
/** @type {Map<string, Reading>} The latest, for elements that are drawn anew. */
let latest = new Map();
let latestDevice = "";
/** When the latest reading was asked for, since 1970. */
export let heardAt = Date.now();

/** @param {string} path */
const isForced = (path) =>
  current().containers.some((own) => own.forced.some((pin) => `${own.name}.${pin}` === path));

/** @type {Source} */
export function live(element, path, show) {
  element.setAttribute("data-pin", path);
  pins.set(element, { path, show });
  show(state.isStale || latestDevice !== current().device ? undefined : latest.get(path), isForced(path));
}

/**
 * Calls `update` now, and whenever there is news while the element is on the page.
 * @template {Element} T
 * @param {T} element
 * @param {() => unknown} update
 */
export function follow(element, update) {
  element.setAttribute("data-follows", "");
  followers.set(element, update);
  update();
  return element;
}

/**
 * As `follow`, but `draw` is called only when `key` gives something new, so the focus stays.
 * @template {Element} T
 * @param {T} element
 * @param {() => unknown} key
 * @param {(element: T) => unknown} draw
 */
export function redraw(element, key, draw) {
  /** @type {string | undefined} */
  let drawn;
  return follow(element, () => drawn !== (drawn = JSON.stringify([key()])) && draw(element));
}

/**
 * As `redraw`, for what takes a request of its own each second.
 * @template {Element} T
 * @param {T} element
 * @param {string} route
 * @param {(element: T, answer: any) => unknown} draw
 */
export function refetch(element, route, draw, device = current().device) {
  let [due, drawn] = [0, ""];
  return follow(element, async () => {
    if (performance.now() < due || state.isStale) return;
    due = Infinity;
    const answer = await call(route, { device, patience: PATIENCE }).catch(() => undefined);
    due = performance.now() + 1000;
    // What could not be fetched must not pass for news.
    element.classList.toggle("unknown", answer === undefined);
    if (answer !== undefined && drawn !== (drawn = JSON.stringify(answer))) draw(element, answer);
  });
}

const shown = () => [...document.querySelectorAll("[data-pin]")].flatMap((own) => pins.get(own) ?? []);

function publish() {
  document.body.classList.toggle("stale", state.isStale);
  const isKnown = !state.isStale && latestDevice === current().device;
  for (const { path, show } of shown()) show(isKnown ? latest.get(path) : undefined, isForced(path));
  for (const element of document.querySelectorAll("[data-follows]")) followers.get(element)?.();
}

/**
 * @param {Status} status
 * @param {string[]} wanted
 * @returns {Promise<Map<string, Reading>>}
 */
async function read({ device, containers }, wanted) {
  // A container that is stuck in a block would never answer.
  const dead = containers.filter((own) => own.state === "killed").map((own) => `${own.name}.`);
  const body = [...new Set(wanted)].filter((path) => !dead.some((own) => path.startsWith(own))).slice(0, MAX_PATHS);
  const values = body.length ? await call("read", { device, body, patience: PATIENCE }) : [];
  return new Map(body.map((path, index) => [path, values[index]]));
}

async function poll() {
  const began = Date.now();
  const before = state.statuses;
  state.statuses = await call("status", { patience: PATIENCE });
  // After a restart, a version's number may stand for another application.
  if (state.statuses[0].uptime_ns < (before[0]?.uptime_ns ?? 0)) forgetDiagram();
  const looked = current().device;
  for (const status of state.statuses) {
    const tapped = [...taps].filter((own) => own.device === status.device);
    const values = await read(status, [...tapped, ...(status.device === looked ? shown() : [])].map((own) => own.path));
    for (const { path, take } of tapped) take(values.get(path));
    if (status.device === looked) [latest, latestDevice] = [values, looked];
  }
  heardAt = began;
}

/**
 * Goes on until the session has ended.
 * @param {() => void} onFirstNews
 */
export async function watch(onFirstNews) {
  let hasBegun = false;
  const judge = () => {
    const wasStale = state.isStale;
    state.isStale = Date.now() - heardAt > STALE_AFTER;
    if (hasBegun && state.isStale !== wasStale) publish();
  };
  const timer = setInterval(judge, PAUSE);
  // A tab in the background gets few timers, so what it holds may be old when it comes back.
  document.addEventListener("visibilitychange", judge);
  for (;;) {
    try {
      await poll();
      judge();
      if (!hasBegun) onFirstNews();
      hasBegun = true;
      publish();
    } catch (error) {
      if (error instanceof Refusal && error.status === 401) break;
      if (!(error instanceof Refusal || error instanceof DOMException || error instanceof TypeError)) reportError(error);
    }
    await new Promise((resolve) => setTimeout(resolve, PAUSE));
  }
  clearInterval(timer);
  document.removeEventListener("visibilitychange", judge);
}
