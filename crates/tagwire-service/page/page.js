// Anyone can write a tag. So strings enter the page only through `element`, as text nodes, and a URI from a
// tag is not made a link.

const LOG_LINES = 8;
const [connection, cards, log] = ["connection", "readers", "log"].map((id) => document.getElementById(id));
let readers = new Map();

function element(name, className, ...children) {
  const node = Object.assign(document.createElement(name), { className });
  node.append(...children);
  return node;
}

const clock = (time) => new Date(time).toLocaleTimeString([], { hourCycle: "h23" });

// What kind of thing a tag holds, and the thing.
function describe({ content, barcode }) {
  if (barcode && content?.type !== "item") return ["Item, unverified", barcode];
  switch (content?.type) {
    case "item": {
      const part = content.parts > 1 ? `, part ${content.part} of ${content.parts}` : "";
      return [content.owner ? `Item of ${content.owner}` : "Item", content.id + part];
    }
    case "ndef": return ["NDEF", content.records.join("\n") || "Empty message"];
    case "damaged": return ["Damaged", content.problem];
    case "partial": return ["", "Only partly read"];
    case "blank": return ["", "Blank"];
    case "unknown": return ["", "Unknown format"];
    default: return ["", "Could not be read"];
  }
}

// The outcome is kept with the tag, as its card is drawn anew at each event.
function alarmSwitch(tag) {
  const outcome = element("span", "outcome", tag.outcome ?? "");
  const button = (text, alarm) => Object.assign(element("button", "", text), {
    async onclick() {
      const request = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify({ alarm }) };
      tag.outcome = await fetch(`readers/${encodeURIComponent(tag.reader)}/tags/${tag.uid}/alarm`, request)
        .then((response) => (response.ok ? `Alarm is ${alarm ? "on" : "off"}` : response.text()), () => "No connection");
      redraw(tag.reader);
    },
  });
  return element("div", "alarm", button("Alarm on", true), button("Alarm off", false), outcome);
}

function row(tag) {
  const { uid } = tag;
  const [kind, text] = describe(tag);
  const details = element("div", "details", element("code", "", uid), element("bdi", "", kind));
  return element("li", "", element("div", "content", text), details, tag.barcode || tag.content?.type === "item" ? alarmSwitch(tag) : "");
}

function card(name, { online, tags, trouble }) {
  const state = online === null ? "waiting" : online ? "online" : "offline";
  const head = element("header", "", element("h2", "", name), element("span", `state ${state}`, state));
  const rows = Object.values(tags).map(row);
  const list = rows.length ? element("ul", "", ...rows) : element("p", "", "No tags");
  const note = trouble ? element("p", "trouble", `${clock(trouble.time)} ${trouble.message}`) : "";
  return element("section", state, head, list, note);
}

function record({ time, reader = "", event, uid = "", content, barcode, message }) {
  const text = message ?? (content ? describe({ content, barcode })[1] : "");
  const cells = [clock(time), reader, event, element("code", "", uid), text];
  log.prepend(element("tr", event, ...cells.map((cell) => element("td", "", cell))));
  log.children[LOG_LINES]?.remove();
}

function apply(event) {
  if (event.event === "snapshot") {
    readers = new Map(Object.entries(event.readers));
    cards.replaceChildren(...[...readers].map(([name, reader]) => (reader.card = card(name, reader))));
    if (event.missed) lost(`This page fell behind, and missed ${event.missed} events`);
    return;
  }
  const reader = readers.get(event.reader);
  switch (event.event) {
    case "arrived": reader.tags[event.uid] = event; break;
    case "read": if (event.uid in reader.tags) reader.tags[event.uid] = event; break;
    case "departed": delete reader.tags[event.uid]; break;
    case "online": case "offline": reader.online = event.event === "online"; break;
    case "warning": case "lost": reader.trouble = event; break;
  }
  redraw(event.reader);
  record(event);
}

function redraw(name) {
  const reader = readers.get(name);
  const old = reader.card;
  old.replaceWith((reader.card = card(name, reader)));
}

const lost = (message) => record({ time: Date.now(), event: "lost", message });

function show(text, state) {
  Object.assign(connection, { textContent: text, className: `state ${state}` });
  cards.className = state;
}

// The browser reconnects by itself, and then gets a new snapshot.
const source = new EventSource("events");
source.onmessage = (message) => apply(JSON.parse(message.data));
source.onopen = () => show("live", "online");
source.onerror = () => {
  if (cards.className === "online") lost("No connection to the service: events are being missed");
  show("not connected", "offline");
};
