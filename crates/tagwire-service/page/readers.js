// One panel for each reader: a desk, another polled reader, or a gate.

import { Failure, messageOf, path, request } from "./api.js";
import { copy, count, find, setText } from "./dom.js";
import { List } from "./list.js";
import { noteBarcode } from "./log.js";
import { noteSwitch } from "./notices.js";
import { TaggingForm } from "./tagging.js";

/** The barcodes that getItems lists: `is_plain` in the service has the same rule. */
const PLAIN = /^(?! )[\p{Alphabetic}\p{N} \-_.:/+$%]+(?<! )$/u;
const OTHERS = { unread: "Reading…", unreadable: "Unreadable tag", blank: "Blank tag", damaged: "Damaged tag", "no-item": "Not a library tag" };

/** A reader's name and health. */
class Panel {
  #health = copy("health");

  /**
   * @param {string} reader
   * @param {HTMLElement} element
   */
  constructor(reader, element) {
    this.reader = reader;
    this.element = element;
    element.prepend(this.#health);
    setText(find(this.#health, ".name", HTMLElement), reader);
  }

  /** @param {Health | undefined} health Undefined while the service does not answer */
  showHealth(health) {
    const state = find(this.#health, ".state", HTMLElement);
    state.className = `state ${health?.state ?? ""}`;
    setText(state, health?.state ?? "unknown");
    // The cause of a reader that is online is its last warning, which may be long over. The log has it, with its time.
    setText(find(this.#health, ".cause", HTMLElement), (health?.state === "offline" ? health.cause : health?.journal_error) ?? "");
  }

  /** For when an alarm that the page has read by itself may have changed. */
  forgetAlarms() {}
}

/** A gate's records are in the list of alarms. */
export class GatePanel extends Panel {
  /** @param {string} reader */
  constructor(reader) {
    super(reader, document.createElement("li"));
  }
}

/** A reader on which tags lie. */
class Pad extends Panel {
  list = new List(this.element);

  /**
   * @param {string} reader
   * @param {() => Promise<unknown>} refresh Brings the page up to date
   */
  constructor(reader, refresh) {
    super(reader, copy("pad"));
    this.refresh = refresh;
  }

  /**
   * @param {Line[] | undefined} lines Undefined while nothing is known of the reader
   * @param {string} summary
   */
  showLines(lines, summary) {
    setText(find(this.element, ".count", HTMLElement), lines ? summary : "Not known");
    if (lines) this.list.show(lines);
    else this.list.clear();
  }

  /**
   * Returns once the page shows the alarm as it is after the switch.
   * @param {string[]} route Below the reader's own
   * @param {string} barcode
   * @param {boolean} alarm
   */
  async setAlarm(route, barcode, alarm) {
    try {
      await request(path("readers", this.reader, ...route, "alarm"), { alarm });
      noteSwitch(this.reader, { barcode, alarm, state: "done" });
    } catch (error) {
      const unfinished = error instanceof Failure ? error.error.switch : undefined;
      noteSwitch(this.reader, unfinished ?? { barcode, alarm, state: "failed", message: messageOf(error) });
    }
    this.forgetAlarms();
    await this.refresh();
  }
}

export class DeskPanel extends Pad {
  tagging = new TaggingForm(this.reader);

  /**
   * @param {string} reader
   * @param {() => Promise<unknown>} refresh
   */
  constructor(reader, refresh) {
    super(reader, refresh);
    this.element.classList.add("desk");
    this.element.append(this.tagging.element);
    // A scanner ends with Enter, which would press the button that was clicked last.
    this.list.element.onkeydown = ({ key, ctrlKey, metaKey }) => {
      if (/^\S$/u.test(key) && !ctrlKey && !metaKey) this.tagging.focus();
    };
  }

  /** @param {Stack | undefined} stack */
  show(stack) {
    this.tagging.show(stack);
    if (!stack?.online) return this.showLines(undefined, "");
    const { sets, patrons, others, settled } = stack;
    for (const set of sets) set.tags.forEach((tag) => noteBarcode(tag.uid, set.item));
    /** @type {Line[]} */
    const lines = [
      ...patrons.map(({ uid, item }) => ({ key: uid, title: item, note: "Patron card" })),
      ...sets.map((set) => this.#lineOf(set)),
      // A tag that is still being read would get a row only to leave it a moment later.
      ...others.filter((tag) => tag.kind !== "unread").map(({ uid, kind, message }) => (
        { key: uid, title: OTHERS[kind], note: message ?? uid, isWarning: message !== undefined }
      )),
    ];
    const counts = [count(sets.length, "item"), patrons.length > 0 && count(patrons.length, "patron card"), others.length > 0 && count(others.length, "other tag")];
    const summary = counts.filter(Boolean).join(", ") + (settled ? "" : " so far…");
    this.showLines(lines, settled && !stack.whole_field ? `Some tags may be hidden. ${summary}` : summary);
  }

  /**
   * @param {DeskSet} set
   * @returns {Line}
   */
  #lineOf(set) {
    const warnings = [
      set.duplicate && "Duplicate barcode",
      !set.complete && (set.missing.length > 0 ? `${set.missing.length > 1 ? "Parts" : "Part"} ${set.missing.join(", ")} of ${set.parts} missing` : "Number of parts unknown"),
      set.foreign && `Belongs to ${set.owner}`,
      (set.held_back || !PLAIN.test(set.item)) && "Held back",
    ].filter(Boolean);
    return {
      key: JSON.stringify([set.item, set.owner]),
      title: set.item,
      note: warnings.join(" · ") || (set.parts > 1 ? `Complete set of ${set.parts} parts` : set.owner ?? ""),
      isWarning: warnings.length > 0,
      alarm: set.alarm_state,
      setAlarm: set.duplicate ? undefined : (alarm) => this.setAlarm(["items", set.item], set.item, alarm),
    };
  }
}

/** A polled reader that is no desk. The service does not keep its alarms, so the page asks each tag. */
export class WatchPanel extends Pad {
  /** By UID and time of arrival. @type {Map<string, AlarmState>} */
  #alarms = new Map();
  #isAsking = false;

  /** @override */
  forgetAlarms() {
    this.#alarms = new Map();
  }

  /** @param {ReaderNow | undefined} reader */
  show(reader) {
    const tags = Object.entries(reader?.tags ?? {});
    const keys = new Set(tags.map(([uid, tag]) => uid + tag.time));
    for (const key of this.#alarms.keys()) if (!keys.has(key)) this.#alarms.delete(key);
    this.showLines(reader && tags.map(([uid, tag]) => this.#lineOf(uid, tag)), count(tags.length, "tag"));
    if (!this.#isAsking) void this.#askForAlarms(tags);
  }

  /** @param {[string, JournalEvent][]} tags */
  async #askForAlarms(tags) {
    const alarms = this.#alarms;
    this.#isAsking = true;
    for (const [uid, { time }] of tags.filter(([uid, tag]) => tag.barcode && !alarms.has(uid + tag.time))) {
      try {
        const { alarm } = await request(path("readers", this.reader, "tags", uid, "alarm"));
        alarms.set(uid + time, alarm === null ? "neither" : alarm ? "on" : "off");
      } catch (error) {
        // Any other failure may pass, so the tag is asked again.
        if (error instanceof Failure && error.error.kind === "unsupported") alarms.set(uid + time, "unknown");
      }
    }
    this.#isAsking = false;
  }

  /**
   * @param {string} uid
   * @param {JournalEvent} tag
   * @returns {Line}
   */
  #lineOf(uid, { barcode, content, time }) {
    if (barcode === undefined) return { key: uid, ...describe(uid, content) };
    noteBarcode(uid, barcode);
    const part = content?.type === "item" && content.parts > 1 ? `Part ${content.part} of ${content.parts} · ` : "";
    const alarm = this.#alarms.get(uid + time) ?? "unknown";
    return { key: uid + barcode, title: barcode, note: part + uid, alarm, setAlarm: (alarm) => this.setAlarm(["tags", uid], barcode, alarm) };
  }
}

/**
 * A tag without a barcode. Without content, the reader may simply not be set to read any.
 * @param {string} uid
 * @param {Content | undefined} content
 */
function describe(uid, content) {
  switch (content?.type) {
    case "ndef": return { title: content.records.join(" · ") || "Empty message", note: `NDEF · ${uid}` };
    case "damaged": return { title: OTHERS.damaged, note: content.problem, isWarning: true };
    case "blank": return { title: OTHERS.blank, note: uid };
    case "unknown": return { title: OTHERS["no-item"], note: uid };
    default: return { title: `Tag ${uid}`, note: "" };
  }
}
