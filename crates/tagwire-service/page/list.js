// The list of what lies on one reader. A row keeps its element for as long as it is shown, so no click and no focus is
// lost to a redraw. And no row moves while somebody may be aiming at one.

import { arrange, copy, find, setText } from "./dom.js";

/** For how long rows stay in place after the list was touched, and for how long a row stays after its book has gone. */
const LINGER = 2000;
/** The most rows of books that have gone. Beyond that, they are cleared even under the pointer. */
const MOST_GONE = 200;

/** @type {Record<AlarmState, string>} */
const ALARMS = { on: "Alarm is on", off: "Alarm is off", neither: "Alarm not set", mixed: "Half switched", unknown: "Alarm unknown" };

class Row {
  element = copy("row");
  /** When the book left the reader. @type {number | undefined} */
  goneSince;
  #isSwitching = false;

  /** @param {Line} line */
  constructor(line) {
    this.line = line;
    find(this.element, "button.on", HTMLElement).onclick = () => this.#switch(true);
    find(this.element, "button.off", HTMLElement).onclick = () => this.#switch(false);
  }

  get #canSwitch() {
    return this.goneSince === undefined && !this.#isSwitching && this.line.setAlarm !== undefined;
  }

  /** @param {boolean} alarm */
  async #switch(alarm) {
    if (!this.#canSwitch) return;
    this.#isSwitching = true;
    this.draw();
    await this.line.setAlarm?.(alarm);
    this.#isSwitching = false;
    this.draw();
  }

  draw() {
    const { element, line } = this;
    const isGone = this.goneSince !== undefined;
    const alarm = isGone || this.#isSwitching ? undefined : line.alarm;
    element.className = `row ${isGone ? "gone" : line.isWarning ? "warning" : ""}`;
    setText(find(element, ".title", HTMLElement), line.title);
    setText(find(element, ".note", HTMLElement), isGone ? "No longer here" : line.note);
    const badge = find(element, ".alarm", HTMLElement);
    badge.className = `alarm ${alarm ?? ""}`;
    setText(badge, this.#isSwitching ? "Switching…" : alarm ? ALARMS[alarm] : "");
    find(element, ".switch", HTMLElement).hidden = line.alarm === undefined;
    for (const button of element.querySelectorAll("button")) {
      // A button that is really disabled would lose the focus.
      button.ariaDisabled = String(!this.#canSwitch);
      button.ariaLabel = `${button.textContent} for ${line.title}`;
    }
  }
}

export class List {
  /** In the order of arrival. @type {Map<string, Row>} */
  #rows = new Map();
  #touched = -Infinity;

  /** @param {HTMLElement} panel A copy of the template `pad` */
  constructor(panel) {
    this.element = find(panel, ".rows", HTMLElement);
    this.filter = find(panel, ".filter", HTMLInputElement);
    this.order = find(panel, ".order", HTMLSelectElement);
    this.filter.oninput = this.order.onchange = () => this.#rearrange();
    this.element.onpointerdown = this.element.onpointerleave = () => (this.#touched = performance.now());
  }

  /** @param {Line[]} lines */
  show(lines) {
    const [now, keys] = [performance.now(), new Set(lines.map((line) => line.key))];
    for (const line of lines) {
      const row = this.#rows.get(line.key) ?? new Row(line);
      this.#rows.set(line.key, Object.assign(row, { line, goneSince: undefined }));
    }
    for (const [key, row] of this.#rows) {
      if (!keys.has(key)) row.goneSince ??= now;
      row.draw();
    }
    // On a touch screen, `:hover` stays after the finger has left.
    const isPointedAt = this.element.matches(":hover") && matchMedia("(hover: hover)").matches;
    const isAimedAt = isPointedAt || now < this.#touched + LINGER;
    if (isAimedAt && this.#rows.size <= lines.length + MOST_GONE) {
      this.element.append(...this.#matching().filter((element) => !element.isConnected));
      return;
    }
    for (const [key, { goneSince, element }] of this.#rows) {
      if (now > (goneSince ?? Infinity) + LINGER && !element.querySelector(":focus-visible")) this.#rows.delete(key);
    }
    this.#rearrange();
  }

  /** Removes every row at once, for when nothing is known of the reader. */
  clear() {
    this.#rows.clear();
    this.#rearrange();
  }

  #rearrange() {
    arrange(this.element, this.#matching());
  }

  #matching() {
    const word = this.filter.value.trim().toLowerCase();
    const rows = [...this.#rows.values()].filter(({ line }) => `${line.title} ${line.note}`.toLowerCase().includes(word));
    if (this.order.value === "barcode") rows.sort((a, b) => a.line.title.localeCompare(b.line.title, [], { numeric: true }));
    return rows.map((row) => row.element);
  }
}
