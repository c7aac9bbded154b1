// The latest events of the journal, and the latest records of the gates.

import { Failure, request } from "./api.js";
import { find } from "./dom.js";
import { noteSwitch, onOrOff } from "./notices.js";

/** How many past events are fetched when the page opens, to find the gates' alarms among them. */
const LOOK_BACK = 1000;
const LOG_LINES = 12;
const ALARM_LINES = 6;
const MOST_BARCODES = 5000;
/** A switch that failed longer ago than this gets no notice when the page opens. */
const RECENT = 600_000;

const log = find(document, "#log", HTMLElement);
const alarms = find(document, "#alarms", HTMLElement);
/** The barcode of each tag that was seen, by its UID. A departure has only the UID. @type {Map<string, string>} */
const barcodes = new Map();
/** The id of the last event that was fetched. @type {number | undefined} */
let position;

/**
 * The events since the last call.
 * @returns {Promise<JournalEvent[]>}
 */
export async function fetchEvents() {
  try {
    /** @type {{events: JournalEvent[], last: number}} */
    const { events, last } = await request(position === undefined ? `journal?latest=${LOOK_BACK}` : `journal?after=${position}`);
    position = Math.max(events.at(-1)?.id ?? position ?? last, last - LOOK_BACK);
    return events;
  } catch (error) {
    // The service has started again with another journal.
    if (error instanceof Failure && error.status === 409) position = undefined;
    throw error;
  }
}

/**
 * @param {string} uid
 * @param {string} barcode
 */
export function noteBarcode(uid, barcode) {
  barcodes.delete(uid);
  barcodes.set(uid, barcode);
  if (barcodes.size > MOST_BARCODES) barcodes.delete(barcodes.keys().next().value ?? "");
}

/**
 * @param {JournalEvent} event
 * @param {boolean} isFromGate
 */
export function showEvent(event, isFromGate) {
  const { reader = "", uid = "", barcode, alarm = false, state, message } = event;
  if (uid && barcode) noteBarcode(uid, barcode);
  else if (event.content && event.content.type !== "partial") barcodes.delete(uid);
  const name = barcode ?? barcodes.get(uid) ?? `Tag ${uid}`;
  if (event.event === "switched" && Date.now() - Date.parse(event.time) < RECENT) {
    noteSwitch(reader, { barcode: name, alarm, state: state ?? "done", message });
  }
  const isAlarm = event.event === "read";
  if (isAlarm && !isFromGate) return;
  const isTrouble = isAlarm || ["offline", "warning", "lost"].includes(event.event) || state === "failed" || state === "pending";
  const [list, lines] = isAlarm ? [alarms, ALARM_LINES] : [log, LOG_LINES];
  list.prepend(line(event.read_time ?? event.time, reader, isAlarm ? name : describe(event, name), isTrouble));
  list.children[lines]?.remove();
}

/**
 * @param {JournalEvent} event
 * @param {string} name The barcode, or else the UID
 */
function describe({ event, alarm = false, state = "done", message }, name) {
  const verbs = { done: "is", pending: "is not yet", failed: "was not switched", overruled: "will no longer be switched" };
  switch (event) {
    case "arrived": return `${name} was laid down`;
    case "departed": return `${name} was taken away`;
    case "written": return `${name} was written`;
    case "switched": return `The alarm of ${name} ${verbs[state]} ${onOrOff(alarm)}`;
    default: return message ? `${event}, ${message}` : event;
  }
}

/**
 * @param {string} time
 * @param {string} reader
 * @param {string} text
 * @param {boolean} isTrouble
 */
function line(time, reader, text, isTrouble) {
  const date = new Date(time);
  const day = date.toDateString() === new Date().toDateString() ? "" : `${date.toLocaleDateString([], { day: "numeric", month: "short" })} `;
  const [item, clock, words] = [document.createElement("li"), document.createElement("time"), document.createElement("bdi")];
  clock.dateTime = time;
  clock.append(day + date.toLocaleTimeString([], { hourCycle: "h23" }));
  words.append(reader ? `${reader}: ${text}` : text);
  item.className = isTrouble ? "trouble" : "";
  item.append(clock, words);
  return item;
}
