// The switches that need a person: those that wait for a book, and those that have failed. A failed switch stays on
// the page until the alarm is right, or somebody dismisses it.

import { arrange, copy, find, setText } from "./dom.js";

const MOST_FAILURES = 20;
const list = find(document, "#notices", HTMLElement);

/** By reader and barcode. @type {Map<string, {reader: string, barcode: string, alarm: boolean, why: string}>} */
const failures = new Map();
/** @type {Map<string, HTMLElement>} */
let elements = new Map();

/** @type {(reader: string, barcode: string) => string} */
const keyOf = (reader, barcode) => JSON.stringify([reader, barcode]);
/** @param {boolean} alarm */
export const onOrOff = (alarm) => (alarm ? "on" : "off");

/**
 * Takes note of how an order has ended. It replaces what an earlier order for the same barcode has left.
 * @param {string} reader
 * @param {Pick<Switch, "barcode" | "alarm" | "state" | "message">} result
 */
export function noteSwitch(reader, { barcode, alarm, state, message = "" }) {
  failures.delete(keyOf(reader, barcode));
  if (state === "failed") failures.set(keyOf(reader, barcode), { reader, barcode, alarm, why: message });
  for (const key of [...failures.keys()].slice(0, -MOST_FAILURES)) failures.delete(key);
}

/** @param {Map<string, Stack>} desks */
export function showNotices(desks) {
  /** @type {Map<string, {text: string, isPending?: boolean}>} */
  const notices = new Map();
  const sets = [...desks.values()].flatMap((stack) => stack.sets);
  for (const [key, { barcode, alarm, why }] of failures) {
    if (sets.some((set) => set.item === barcode && set.complete && set.alarm === alarm)) failures.delete(key);
    else notices.set(key, { text: `The alarm of ${barcode} was not switched ${onOrOff(alarm)}: ${why}` });
  }
  for (const [reader, stack] of desks) {
    for (const { barcode, alarm } of stack.pending) {
      const text = `Put ${barcode} back on ${reader}. Its alarm is not yet ${onOrOff(alarm)}.`;
      notices.set(keyOf(reader, barcode), { text, isPending: true });
    }
  }
  elements = new Map([...notices].map(([key, { text, isPending = false }]) => {
    const element = elements.get(key) ?? copy("notice");
    element.className = isPending ? "pending" : "failed";
    setText(find(element, ".text", HTMLElement), text);
    const dismiss = find(element, "button", HTMLElement);
    dismiss.hidden = isPending;
    dismiss.onclick = () => failures.delete(key) && element.remove();
    return [key, element];
  }));
  arrange(list, [...elements.values()]);
}
