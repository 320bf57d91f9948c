// The view of a container's network, and of what is inside its blocks.

import { behaviour } from "./behaviour.js";
import { Canvas } from "./canvas.js";
import { choice, fill, html, note } from "./dom.js";
import { inspector } from "./inspector.js";
import { live } from "./live.js";
import { descend, networkScene, opens } from "./network.js";
import { address, current, diagram, go, place } from "./state.js";

const [MAX_MATCHES, MAX_SEARCHED] = [12, 200_000];

/**
 * Each block with what it lies in, those inside composites too. Outer ones come first.
 * @param {Diagram} diagram
 */
function allBlocks({ containers, types }) {
  /** @type {(open: string, network: Network | null) => {open: string, block: string, type: BlockType}[]} */
  const within = (open, network) =>
    (network?.blocks ?? []).map((own) => ({ open, block: `${open}.${own.name}`, type: types[own.type_index] }));
  const all = containers.flatMap((own) => within(own.name, own.network));
  for (let at = 0; at < all.length && all.length < MAX_SEARCHED; at++) {
    for (const inner of within(all[at].block, all[at].type.network)) all.push(inner);
  }
  return all;
}

/** @param {Diagram} drawing */
function search(drawing) {
  const list = html("ul", { class: "matches", hidden: true });
  /** @type {ReturnType<typeof allBlocks> | undefined} */
  let blocks;
  const find = () => {
    const text = input.value.trim().toLowerCase();
    blocks ??= allBlocks(drawing);
    const found = blocks.filter((own) => `${own.block} ${own.type.name}`.toLowerCase().includes(text));
    /** @param {(typeof found)[number]} own */
    const isExact = (own) => Number(own.block.toLowerCase().endsWith(`.${text}`));
    const links = found.sort((a, b) => isExact(b) - isExact(a)).slice(0, MAX_MATCHES).map(({ open, block, type }) => {
      const link = html("a", { href: address({ open, block }), click: () => (list.hidden = true) }, block, html("small", {}, type.name));
      return html("li", {}, link);
    });
    const rest = found.length - links.length;
    fill(list, links, (rest > 0 || !found.length) && html("li", {}, rest ? `and ${rest} more` : "No block or type has this name."));
    list.hidden = !text;
  };
  /** @param {KeyboardEvent} event */
  const keydown = ({ key }) => (key === "Enter" ? list.querySelector("a")?.click() : key === "Escape" && (list.hidden = true));
  const input = html("input", { type: "search", id: "search", placeholder: "Find a block (/)", "aria-label": "Find a block", input: find, keydown });
  return html("div", { class: "search" }, input, list);
}

/**
 * @param {SVGElement} element
 * @param {string} path
 * @param {Diagram} drawing
 */
function makeSelectable(element, path, drawing) {
  const open = () => {
    const type = descend(drawing, path).member?.type;
    if (type && opens(type)) go({ open: path, block: "" });
  };
  const attributes = { tabindex: "0", role: "button", "aria-label": path, "aria-pressed": String(path === place("block")) };
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.addEventListener("click", () => go({ block: path }));
  element.addEventListener("dblclick", open);
  element.addEventListener("keydown", ({ key }) => {
    if (key === "Enter" && path === place("block")) open();
    else if (key === "Enter" || key === " ") go({ block: path });
  });
}

/** @param {AbortSignal} signal Says when the view is left. */
export async function blocksView(signal) {
  const drawing = await diagram();
  const names = drawing.containers.map((own) => own.name);
  if (!names.length) return html("div", { class: "page" }, note("The device is empty. Upload a project under Change, or deploy one."));
  const found = descend(drawing, place("open"));
  const { sheets, member, inner, path } = found.sheets.length ? found : descend(drawing, names[0]);
  const hasBehaviour = member && (member.type.chart || member.type.scenarios.length);
  const sheet = hasBehaviour ? undefined : (inner ?? sheets[sheets.length - 1]);
  const scene = sheet && networkScene(sheet, live, (element, own) => makeSelectable(element, own, drawing));
  const canvas = scene && new Canvas(scene, `The network of ${sheet.path}`, `${current().device}/${sheet.path}`);

  const side = html("aside", { "aria-label": "The chosen block" });
  const select = () => {
    const chosen = descend(drawing, place("block") || (path ?? ""));
    const help = note("Choose a block to see its pins. Double-click one with ▸, or press Enter on it twice, to open it.");
    fill(side, chosen.member ? inspector(drawing, chosen.path, chosen.member) : help);
    for (const own of document.querySelectorAll("[data-block]")) {
      own.setAttribute("aria-pressed", String(own.getAttribute("data-block") === place("block")));
    }
    const box = scene?.boxes.get(place("block"));
    if (box) canvas?.reveal(box);
  };
  select();
  addEventListener("hashchange", select, { signal });

  const trail = [...sheets.map((own) => own.path), ...(path && (inner || hasBehaviour) ? [path] : [])];
  const crumbs = trail.map((open, index) => {
    const name = index ? open.slice(trail[index - 1].length + 1) : open;
    const next = trail[index + 1];
    return html("li", {}, next ? html("a", { href: address({ open, block: next }) }, name) : html("strong", {}, name));
  });
  const containers = names.length > 1 && choice("Container", names, trail[0], (open) => go({ open, block: "" }));
  const bar = html("div", { class: "bar" }, containers, html("ol", { class: "trail", "aria-label": "Path" }, crumbs), search(drawing));
  const content = canvas?.element ?? (member && path && behaviour(path, member.type));
  return html("div", { class: "split" }, html("div", { class: "stack" }, bar, content), side);
}
