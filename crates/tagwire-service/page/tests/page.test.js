// How the page behaves: under the pointer, in outages, in many tabs, on a phone, and with text from strangers.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { LONG_NAME, eventually, launch, row, shows, site } from "./rig.js";

const browser = await launch();
after(() => browser.close());

test("no row moves under the pointer, and events take neither a click nor the focus", async (t) => {
  const { desk, open, onTag } = await site(t, browser);
  const uids = [];
  for (const barcode of ["1", "2", "3"]) uids.push(await desk.tell(`book ${barcode}`));
  const page = await open();
  const titles = page.locator(".desk .title");
  await shows(titles, "1", "2", "3");
  const button = page.getByRole("button", { name: "Alarm off for 2" });
  await button.hover();
  await page.mouse.down();
  const place = await button.boundingBox();
  await desk.tell(`remove ${uids[0]}`);
  await desk.tell("book 0");
  await shows(row(page, "1").locator(".note"), "No longer here");
  await shows(titles, "1", "2", "3", "0");
  await sleep(3000);
  assert.deepEqual(await button.boundingBox(), place);
  await page.mouse.up();
  await shows(row(page, "2").locator(".alarm"), "Alarm is off");
  assert.deepEqual([await onTag(uids[1] ?? "", "alarm"), await onTag(uids[2] ?? "", "alarm")], [{ alarm: false }, { alarm: true }]);

  await page.mouse.move(0, 0);
  await shows(titles, "2", "3", "0");
  assert.equal(await page.evaluate(() => document.activeElement?.ariaLabel), "Alarm off for 2");
  // A scan goes to the form, and does not press that button again.
  await page.keyboard.type("2\n");
  await shows(page.locator(".result"), "2 has its tag already, and its alarm is off.");
  await page.keyboard.type("4711\n");
  await shows(page.locator(".result"), "Lay down a blank tag for 4711.");
});

test("the page says when the service restarts behind a proxy or hangs, and comes back with no old barcode", async (t) => {
  const { desk, open, proxy, stopService, startService } = await site(t, browser);
  const old = await desk.tell("book old");
  const page = await open();
  const [connection, titles] = [page.locator("#connection"), page.locator(".desk .title")];
  await shows(titles, "old");
  await stopService();
  await shows(connection, "Not connected: the service does not answer");
  await shows(titles);
  await desk.tell(`remove ${old}`);
  await desk.tell("book new");
  await startService();
  await shows(titles, "new");
  await shows(connection, "Live");

  proxy.hang = () => true;
  await shows(connection, "Not connected: the service does not answer");
  proxy.hang = () => false;
  await shows(titles, "new");
});

test("a reader's outage is shown with its cause, and both go when the reader is back", async (t) => {
  const { desk, open } = await site(t, browser);
  await desk.tell("book 1");
  const page = await open();
  await shows(page.locator(".desk .title"), "1");
  await desk.tell("power off");
  await shows(page.locator(".desk .state"), "offline");
  await shows(page.locator(".desk .title"));
  assert.notEqual(await page.locator(".desk .cause").textContent(), "");
  await desk.tell("power on");
  await shows(page.locator(".desk .title"), "1");
  await shows(page.locator(".desk .cause"), "");
});

test("seven tabs are live together, and the last can switch", async (t) => {
  const { desk, open } = await site(t, browser);
  await desk.tell("book 1");
  const tabs = [];
  for (let count = 0; count < 7; count++) tabs.push(await open());
  await tabs.at(-1)?.getByRole("button", { name: "Alarm off for 1" }).click();
  for (const tab of tabs) await shows(tab.locator(".desk .alarm"), "Alarm is off");
});

test("thirty books are counted, ordered and filtered, and nothing is wider than a phone", async (t) => {
  const { desk, returns, open } = await site(t, browser);
  const barcodes = Array.from({ length: 30 }, (_, index) => String(30 - index));
  for (const barcode of barcodes) await desk.tell(`book ${barcode}`);
  const uid = await returns.tell("book 77");
  const page = await open();
  await shows(page.locator(".desk .count"), "30 items");
  await page.locator(".desk .order").selectOption("By barcode");
  await shows(page.locator(".desk .title"), ...barcodes.toReversed());
  await page.locator(".desk .filter").fill("7");
  await shows(page.locator(".desk .title"), "7", "17", "27");
  // This reader is not set to read blocks, which is no fault of the book.
  await shows(page.locator(".pad", { hasText: LONG_NAME }).locator(".title"), `Tag ${uid}`);

  await page.setViewportSize({ width: 320, height: 640 });
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 320);
});

test("a gate's record is listed by its barcode, also after a reload, and markup on a tag stays text", async (t) => {
  const { desk, gate, open } = await site(t, browser);
  const markup = "<img src=x>";
  const page = await open();
  await shows(page.locator("#gate-list .state"), "online");
  await desk.tell(`book ${markup}`);
  await gate.tell(`book ${markup}`);
  await shows(row(page, markup).locator(".note"), "Held back");
  for (const when of ["live", "reloaded"]) {
    await eventually(() => page.locator("#alarms bdi").first().textContent(), `gate: ${markup}`);
    assert.equal(await page.locator("img").count(), 0, when);
    await page.reload();
  }
});

test("a record that waited in its gate is listed with the time at which the book passed", async (t) => {
  const { gate, open, stopService, startService, url } = await site(t, browser);
  const page = await open();
  const latest = page.locator("#alarms li").first();
  await shows(page.locator("#gate-list .state"), "online");
  const early = await gate.tell("book early");
  await shows(latest.locator("bdi"), "gate: early");
  await gate.tell(`remove ${early}`);
  await stopService();
  const late = await gate.tell("book late");
  await sleep(3000);
  await gate.tell(`remove ${late}`);
  await startService();
  await shows(latest.locator("bdi"), "gate: late");
  /** @type {{events: JournalEvent[]}} */
  const { events } = await (await fetch(`${url()}/journal`)).json();
  const { time = "", read_time = "" } = events.findLast((event) => event.uid === late) ?? {};
  const listed = (await latest.locator("time").getAttribute("datetime")) ?? "";
  assert.equal(listed, read_time);
  assert.ok(Date.parse(listed) < Date.parse(time));
});

test("a polled reader that is no desk shows true alarms too", async (t) => {
  const { returns, open } = await site(t, browser, { watchKeys: 'read = "0-8"' });
  await returns.tell("book 77");
  const [page, other] = [await open(), await open()];
  await shows(row(other, "77").locator(".alarm"), "Alarm is on");
  await page.getByRole("button", { name: "Alarm off for 77" }).click();
  await shows(row(other, "77").locator(".alarm"), "Alarm is off");
});

test("a service with a token asks for it once", async (t) => {
  const { desk, open } = await site(t, browser, { token: "s3cret" });
  await desk.tell("book 1");
  const page = await open();
  await page.getByLabel("This service needs its token").pressSequentially("s3cret\n");
  await shows(page.locator(".desk .title"), "1");
  await page.reload();
  await shows(page.locator(".desk .title"), "1");
});
