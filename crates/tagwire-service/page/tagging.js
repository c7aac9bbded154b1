// The form that tags new items. A barcode scanner types the barcode and presses Enter. The blank tag may be laid down
// before or after that, and the parts of a set together or one at a time.

import { Failure, messageOf, path, request } from "./api.js";
import { copy, find, setText } from "./dom.js";

/** After this long without a blank tag, a scanned barcode is forgotten, so that it does not end up in some later book. */
const PATIENCE = 60_000;

/** @typedef {{barcode: string, parts: number, since: number, triedWith?: string}} Job */

export class TaggingForm {
  element = copy("tagging");
  #barcode = find(this.element, ".barcode", HTMLInputElement);
  #parts = find(this.element, ".parts", HTMLInputElement);
  #cancel = find(this.element, ".cancel", HTMLElement);
  #result = find(this.element, ".result", HTMLElement);
  /** The barcode that waits for a blank tag. @type {Job | undefined} */
  #job;
  #isWriting = false;
  /** The tags that are on the pad, as one string. */
  #tags = "";
  /** The same, when the last failure was shown. @type {string | undefined} */
  #failedWith;
  /** The barcodes on the pad whose alarm is off. @type {Set<string>} */
  #lent = new Set();

  /** @param {string} reader */
  constructor(reader) {
    this.reader = reader;
    this.#say("", "");
    this.#cancel.onclick = () => {
      this.#job = undefined;
      this.#say("", "");
      this.focus();
    };
    this.element.onsubmit = (event) => {
      event.preventDefault();
      const barcode = this.#barcode.value.trim();
      this.#job = this.#lent.has(barcode) ? undefined : { barcode, parts: this.#parts.valueAsNumber, since: performance.now() };
      // Tagging switches the alarm on, which a stray scan of a book that has just been lent must not do.
      if (!this.#job) this.#say("failed", `${barcode} has its tag already, and its alarm is off.`);
      // The next scan must neither be appended to this one, nor inherit its number of parts.
      [this.#barcode.value, this.#parts.value] = ["", "1"];
      this.focus();
      void this.#write();
    };
  }

  focus() {
    this.#barcode.focus({ preventScroll: true });
  }

  /** @param {Stack | undefined} stack Undefined while the service does not answer */
  show(stack) {
    const job = this.#job;
    if (job && !this.#isWriting && performance.now() > job.since + PATIENCE) {
      this.#job = undefined;
      this.#say("failed", `No blank tag came for ${job.barcode}. Scan the barcode again.`);
    }
    this.#lent = new Set(stack?.sets.filter((set) => set.alarm === false).map((set) => set.item));
    if (!stack?.settled) return;
    this.#tags = [...stack.sets.flatMap((set) => set.tags), ...stack.patrons, ...stack.others].map((tag) => tag.uid).join();
    if (this.#failedWith !== undefined && this.#failedWith !== this.#tags && this.#tags !== "") this.#say("", "");
    if (job?.triedWith !== this.#tags && stack.others.some((tag) => tag.kind === "blank")) void this.#write();
  }

  async #write() {
    const job = this.#job;
    if (!job || this.#isWriting) return;
    [this.#isWriting, job.triedWith] = [true, this.#tags];
    this.#say("", `Writing ${job.barcode}…`);
    const [kind, text] = await this.#send(job);
    this.#isWriting = false;
    const next = this.#job === job ? undefined : this.#job;
    if (next && kind !== "failed") return this.#say("", `${kind === "done" ? text : ""} Lay down a blank tag for ${next.barcode}.`);
    // A failure also drops a barcode that was scanned meanwhile, which could otherwise end up in the failed book.
    if (kind !== "") this.#job = undefined;
    this.#say(kind, text);
  }

  /**
   * @param {Job} job
   * @returns {Promise<["" | "done" | "failed", string]>} The kind is "" if the job needs a further tag
   */
  async #send(job) {
    const { barcode, parts } = job;
    try {
      /** @type {{written: unknown[], switch: Switch}} */
      const tagging = await request(path("readers", this.reader, "items"), { item: barcode, parts });
      const [next] = tagging.switch.missing;
      job.since = performance.now();
      if (tagging.switch.state !== "done") return ["failed", `${barcode} is written, but its alarm is not on yet.`];
      if (next !== undefined) return ["", `Now lay down part ${next} of ${parts} of ${barcode}.`];
      return ["done", tagging.written.length > 0 ? `${barcode} is written, and its alarm is on.` : `${barcode} has its tag already, and its alarm is on.`];
    } catch (cause) {
      const error = cause instanceof Failure ? cause.error : undefined;
      if (error?.outcome !== "not-sent") {
        return ["failed", `${barcode} may be half written. Lay it down and scan it again (${messageOf(cause)}).`];
      }
      return error.kind === "no-tag" ? ["", `Lay down a blank tag for ${barcode}.`] : ["failed", `Not written: ${error.message}`];
    }
  }

  /**
   * @param {"" | "done" | "failed"} kind
   * @param {string} text
   */
  #say(kind, text) {
    this.#result.className = `result ${kind}`;
    setText(this.#result, text.trim());
    this.#failedWith = kind === "failed" ? this.#tags : undefined;
    this.#cancel.hidden = this.#job === undefined || this.#isWriting;
  }
}
