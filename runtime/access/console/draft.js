// The project that is being changed. It lives in this page alone until it is applied or downloaded.

import { call, request } from "./api.js";
import { html } from "./dom.js";
import { address, may } from "./state.js";

const PROJECT_FILES = /\.(ron|sys|fboot|st|fbt?|adp|dtp?|sub|app|fct|gcf|res|dev|dns|dfbproj|project|so|sig)$/i;
const MAX_BYTES = 32 << 20;

export const draft = {
  /** @type {Bundle} */
  bundle: { format: 1, project: null, files: {} },
  /** @type {Set<string>} The files that were edited or uploaded since it was last applied. */
  changed: new Set(),
};

/** @param {string} path */
export const isBinary = (path) => /\.(so|sig)$/i.test(path);

/** @param {string} device */
export async function loadRunning(device) {
  draft.bundle = await call("project", { device });
  draft.changed.clear();
}

/** @type {(path: string, text: string) => void} A text area has made every line break a plain one. */
export function saveEdit(path, text) {
  draft.bundle.files[path] = draft.bundle.files[path].includes("\r\n") ? text.replace(/\r?\n/g, "\r\n") : text;
  draft.changed.add(path);
}

/**
 * As the device reads files. A byte-order mark outweighs the encoding that an XML file still declares.
 * @param {File} file
 */
async function contents(file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  if (isBinary(file.name)) return btoa(Array.from(bytes, (own) => String.fromCharCode(own)).join(""));
  const [first, second] = bytes;
  const wide = (first === 0xff && second === 0xfe) || (first && second === 0) ? "utf-16le" : (first === 0xfe && second === 0xff) || (first === 0 && second) ? "utf-16be" : "";
  if (wide) return `\ufeff${new TextDecoder(wide).decode(bytes)}`;
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    return `\ufeff${new TextDecoder("windows-1252").decode(bytes)}`;
  }
}

/** @param {string} path */
const nameOf = (path) => path.slice(path.lastIndexOf("/") + 1);

/**
 * A folder becomes the whole project. Single files replace their namesakes, or are added.
 * @param {File[]} chosen
 * @returns {Promise<string>} What is wrong, if anything.
 */
export async function upload(chosen) {
  const files = chosen.filter((own) => PROJECT_FILES.test(own.name) && !/\/\.[^/]+\//.test(own.webkitRelativePath));
  if (!files.length) return "None of these is a file of a project.";
  if (files.reduce((sum, own) => sum + own.size, 0) > MAX_BYTES) return `The files have more than ${MAX_BYTES >> 20} MiB.`;
  const texts = await Promise.all(files.map(contents));
  const folder = files[0].webkitRelativePath.split("/")[0];
  if (folder) draft.bundle = { format: 1, project: folder, files: {} };
  const { bundle } = draft;
  const paths = Object.keys(bundle.files).sort((a, b) => a.length - b.length);
  const [type, main] = [/\.(st|fbt)$/i, /\.(ron|sys|fboot)$/i].map((kind) => paths.find((own) => kind.test(own)));
  files.forEach(({ name, webkitRelativePath }, index) => {
    const neighbour = (/\.(ron|sys|fboot)$/i.test(name) ? main : (type ?? main)) ?? "";
    const path = webkitRelativePath || paths.find((own) => nameOf(own).toLowerCase() === name.toLowerCase()) || neighbour.replace(/[^/]*$/, "") + name;
    bundle.files[path] = texts[index];
    draft.changed.add(path);
  });
  bundle.project ??= ".";
  return "";
}

export async function download() {
  const url = URL.createObjectURL(await (await request("archive", { body: draft.bundle })).blob());
  html("a", { href: url, download: "project.zip" }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
}

/** A file's path without the folders that all files lie in. */
export function shortener() {
  const paths = Object.keys(draft.bundle.files);
  let shared = (paths[0] ?? "").replace(/[^/]*$/, "");
  while (!paths.every((own) => own.startsWith(shared))) shared = shared.replace(/[^/]*\/$/, "");
  return (/** @type {string} */ path) => (path.startsWith(shared) ? path.slice(shared.length) : path);
}

/**
 * Leads to its line in the change view. The library's types have no file to edit.
 * @param {Declared} declared
 * @param {string} what
 */
export const editLink = ({ file, line }, what) =>
  may("engineer") && PROJECT_FILES.test(file) && !file.startsWith("<") &&
  html("a", { href: address({ view: "change", file, line: String(line) }), "aria-label": `Edit ${what}` }, "Edit");
