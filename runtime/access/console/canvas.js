// A scene that can be moved and zoomed. Only what is in sight is drawn, and so only that is read.

import { button, html, svg } from "./dom.js";

/** With more items in sight than this, or below this scale, a large scene is only outlined. */
const [MAX_ITEMS, MIN_DETAIL] = [900, 0.2];
const [MAX_SCALE, STEP, MARGIN] = [3, 1.3, 14];

/** @type {Map<string, {x: number, y: number, scale: number}>} Where the user has left each scene. */
const viewpoints = new Map();

export class Canvas {
  /** @type {Map<Item, SVGElement>} */
  #drawn = new Map();
  #outline = svg("g");
  #items = svg("g");
  #world = svg("g", {}, this.#outline, this.#items);
  #view = { x: 0, y: 0, scale: 0 };
  #isDue = false;
  /** @type {Box | undefined} */
  #target;

  /**
   * @param {Scene} scene
   * @param {string} label
   * @param {string} [key] Under which the viewpoint is kept.
   */
  constructor(scene, label, key) {
    this.scene = scene;
    this.key = key;
    this.#view = viewpoints.get(key ?? "") ?? this.#view;
    const help = "Arrow keys move it, + and − zoom, and 0 fits it.";
    this.surface = svg("svg", { tabindex: 0, role: "group", "aria-label": `${label}. ${help}` }, this.#world);
    this.hint = html("p", { class: "hint", hidden: true }, "Zoom in or search to see names and values.");
    const tools = [
      button("−", () => this.zoom(1 / STEP), { "aria-label": "Zoom out" }),
      button("+", () => this.zoom(STEP), { "aria-label": "Zoom in" }),
      button("Fit", () => this.fit()),
    ];
    this.element = html("div", { class: "canvas" }, html("div", { class: "zoom" }, this.hint, tools), this.surface);
    this.#listen();
    new ResizeObserver(() => this.#refresh()).observe(this.element);
  }

  #listen() {
    const { surface } = this;
    surface.addEventListener("wheel", (event) => {
      event.preventDefault();
      const { left, top } = surface.getBoundingClientRect();
      this.zoom(STEP ** (-Math.sign(event.deltaY) / 2), [event.clientX - left, event.clientY - top]);
    });
    surface.addEventListener("pointermove", (event) => {
      if (event.buttons === 1) this.move(event.movementX, event.movementY);
    });
    surface.addEventListener("keydown", (event) => {
      /** @type {Record<string, () => void>} */
      const keys = {
        ArrowLeft: () => this.move(80, 0),
        ArrowRight: () => this.move(-80, 0),
        ArrowUp: () => this.move(0, 80),
        ArrowDown: () => this.move(0, -80),
        "+": () => this.zoom(STEP),
        "=": () => this.zoom(STEP),
        "-": () => this.zoom(1 / STEP),
        0: () => this.fit(),
      };
      if (event.ctrlKey || event.metaKey || event.altKey || !keys[event.key]) return;
      event.preventDefault();
      keys[event.key]();
    });
  }

  get #size() {
    return this.surface.getBoundingClientRect();
  }

  /** @type {(x: number, y: number, scale: number) => void} */
  #set(x, y, scale) {
    this.#view = { x, y, scale };
    if (this.key) viewpoints.set(this.key, this.#view);
    this.#refresh();
  }

  get #fitting() {
    const { width, height } = this.#size;
    return Math.min((width - 2 * MARGIN) / this.scene.width, (height - 2 * MARGIN) / this.scene.height, 1.15);
  }

  /** @type {(box: Box, scale: number) => {x: number, y: number, scale: number}} */
  #centred(box, scale) {
    const { width, height } = this.#size;
    return { x: width / 2 - (box.x + box.width / 2) * scale, y: height / 2 - (box.y + box.height / 2) * scale, scale };
  }

  fit() {
    viewpoints.delete(this.key ?? "");
    this.#view = { x: 0, y: 0, scale: 0 };
    this.#refresh();
  }

  /** @param {Box} box It is brought into sight, at a size that can be read. */
  reveal(box) {
    this.#target = box;
    this.#refresh();
  }

  /** The scale is 0 for as long as the scene is to fit, whatever the window's size. */
  get #actual() {
    return this.#view.scale ? this.#view : this.#centred({ ...this.scene, x: 0, y: 0 }, this.#fitting);
  }

  /** @type {(right: number, down: number) => void} */
  move(right, down) {
    const { x, y, scale } = this.#actual;
    this.#set(x + right, y + down, scale);
  }

  /** @type {(factor: number, around?: number[]) => void} */
  zoom(factor, [left, top] = [this.#size.width / 2, this.#size.height / 2]) {
    const { x, y, scale } = this.#actual;
    const ratio = Math.min(Math.max(scale * factor, this.#fitting / 2), MAX_SCALE) / scale;
    this.#set(left - (left - x) * ratio, top - (top - y) * ratio, scale * ratio);
  }

  #refresh() {
    if (this.#isDue) return;
    this.#isDue = true;
    requestAnimationFrame(() => {
      this.#isDue = false;
      if (this.#size.width > 2 * MARGIN) this.#draw();
    });
  }

  #draw() {
    const [{ width, height }, target] = [this.#size, this.#target];
    let { x, y, scale } = this.#actual;
    /** @type {(box: Box) => number[]} */
    const edges = (box) => [box.x * scale + x, box.y * scale + y, (box.x + box.width) * scale + x, (box.y + box.height) * scale + y];
    if (target) {
      const [left, top, right, bottom] = edges(target);
      this.#target = undefined;
      if (scale < 0.45 || left < 0 || top < 0 || right > width || bottom > height) {
        ({ x, y, scale } = this.#centred(target, Math.max(scale, 0.8)));
        this.#set(x, y, scale);
      }
    }
    this.#world.setAttribute("transform", `translate(${x} ${y}) scale(${scale})`);
    const inSight = this.scene.items.filter((item) => {
      const [left, top, right, bottom] = edges(item);
      return right >= 0 && bottom >= 0 && left <= width && top <= height;
    });
    const isOutlined = Boolean(this.scene.outline) && (inSight.length > MAX_ITEMS || scale < MIN_DETAIL);
    if (isOutlined && !this.#outline.firstChild) this.#outline.append(...(this.scene.outline?.() ?? []));
    this.#outline.setAttribute("display", isOutlined ? "inline" : "none");
    this.hint.hidden = !isOutlined;
    this.#show(isOutlined ? [] : inSight);
  }

  /** @param {Item[]} items Those that stay are not touched, so they keep the focus. */
  #show(items) {
    const wanted = new Set(items);
    for (const [item, element] of this.#drawn) {
      if (!wanted.has(item) && this.#drawn.delete(item)) element.remove();
    }
    /** @type {SVGElement | null} */
    let next = null;
    for (const item of items.reverse()) {
      if (!this.#drawn.has(item)) this.#drawn.set(item, this.#items.insertBefore(item.draw(), next));
      next = this.#drawn.get(item) ?? null;
    }
  }
}
