// The page asks the service for its whole state a few times a second, and shows the answer. It keeps no state of its
// own that could go stale: after a reload, an outage or a switch in another tab, the next answer is right.

import { Failure, messageOf, request, setToken } from "./api.js";
import { arrange, find, setText } from "./dom.js";
import { fetchEvents, showEvent } from "./log.js";
import { showNotices } from "./notices.js";
import { DeskPanel, GatePanel, WatchPanel } from "./readers.js";

const PAUSE = 250;
const PAUSE_AFTER_FAILURE = 1000;

const connection = find(document, "#connection", HTMLElement);
const login = find(document, "#login", HTMLFormElement);
/** By the reader's name. @type {Map<string, DeskPanel | GatePanel | WatchPanel>} */
let panels = new Map();
let lastUpdate = Promise.resolve(true);

/** Updates the page, after any update that is under way. Resolves to whether the service has answered. */
function update() {
  lastUpdate = lastUpdate.then(fetchAndShow).then(() => true, (error) => (showFailure(error), false));
  return lastUpdate;
}

async function fetchAndShow() {
  /** @type {[Health[], Record<string, ReaderNow>, Overview]} */
  const [health, readers, overview] = await Promise.all([request("health"), request("readers"), request("desks")]);
  const [desks, gates] = [new Map(Object.entries(overview.desks)), new Set(overview.gates)];
  const isFirst = panels.size === 0;
  /** @param {string} reader */
  const kindOf = (reader) => (desks.has(reader) ? DeskPanel : gates.has(reader) ? GatePanel : WatchPanel);
  panels = new Map(health.map(({ reader }) => {
    const [old, Kind] = [panels.get(reader), kindOf(reader)];
    return [reader, old instanceof Kind ? old : new Kind(reader, update)];
  }));
  for (const entry of health) {
    const panel = panels.get(entry.reader);
    panel?.showHealth(entry);
    if (panel instanceof DeskPanel) panel.show(desks.get(entry.reader));
    if (panel instanceof WatchPanel) panel.show(entry.state === "online" ? readers[entry.reader] : undefined);
  }
  /** @param {Function} kind */
  const elements = (kind) => [...panels.values()].filter((it) => it instanceof kind).map((it) => it.element);
  arrange(find(document, "#pads", HTMLElement), [...elements(DeskPanel), ...elements(WatchPanel)]);
  arrange(find(document, "#gate-list", HTMLElement), elements(GatePanel));
  find(document, "#gates", HTMLElement).hidden = gates.size === 0;
  // A scanner types into whatever has the focus. On a phone, focus would only bring up the keyboard.
  if (isFirst && matchMedia("(hover: hover)").matches) [...panels.values()].find((it) => it instanceof DeskPanel)?.tagging.focus();
  login.hidden = true;
  showConnection("online", "Live");

  // The desk goes on lending while its journal fails, and each reader's health says so.
  for (const event of await fetchEvents().catch(() => [])) {
    showEvent(event, gates.has(event.reader ?? ""));
    if (event.event === "switched") panels.get(event.reader ?? "")?.forgetAlarms();
  }
  showNotices(desks);
}

/** @param {unknown} error */
function showFailure(error) {
  login.hidden = !(error instanceof Failure && error.status === 401);
  showConnection("offline", login.hidden ? `Not connected: ${messageOf(error)}` : "Not connected");
  for (const panel of panels.values()) {
    panel.showHealth(undefined);
    if (panel instanceof DeskPanel || panel instanceof WatchPanel) panel.show(undefined);
  }
  showNotices(new Map());
}

/**
 * @param {"online" | "offline"} state
 * @param {string} text
 */
function showConnection(state, text) {
  connection.className = `state ${state}`;
  setText(connection, text);
}

login.addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(find(login, "input", HTMLInputElement).value.trim());
  login.reset();
  void update();
});
// A browser slows the timers of a hidden tab.
document.onvisibilitychange = update;

for (;;) {
  const pause = (await update()) ? PAUSE : PAUSE_AFTER_FAILURE;
  await new Promise((resolve) => setTimeout(resolve, pause));
}
