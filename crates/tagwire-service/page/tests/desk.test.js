// The work of a desk: lending, returning and tagging on the page, and a library system on another origin.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { eventually, launch, row, shows, site } from "./rig.js";

const browser = await launch();
after(() => browser.close());

test("a book is lent and returned, and every tab shows its true alarm", async (t) => {
  const { desk, open, onTag } = await site(t, browser);
  const uid = await desk.tell("book 3000187");
  const [page, other] = [await open(), await open()];
  for (const [button, alarm] of /** @type {const} */ ([["on", true], ["off", false], ["on", true]])) {
    await page.getByRole("button", { name: `Alarm ${button} for 3000187` }).click();
    for (const tab of [page, other]) await shows(row(tab, "3000187").locator(".alarm"), `Alarm is ${button}`);
    assert.deepEqual(await onTag(uid, "alarm"), { alarm });
    await other.reload();
    await shows(row(other, "3000187").locator(".alarm"), `Alarm is ${button}`);
  }
  await desk.tell(`remove ${uid}`);
  await other.getByText("desk: 3000187 was taken away").waitFor();
});

test("a scanner tags a book and then a set, with the tag laid down before or after the scan", async (t) => {
  const { desk, open, onTag } = await site(t, browser);
  const book = await desk.tell("insert");
  const page = await open();
  const result = page.locator(".result");
  await row(page, "Blank tag").waitFor();
  await page.keyboard.type("1001\n");
  await shows(result, "1001 is written, and its alarm is on.");

  await page.getByLabel("Parts").fill("2");
  await page.getByLabel("Tag a new item").pressSequentially("1002\n");
  await shows(result, "Lay down a blank tag for 1002.");
  const first = await desk.tell("insert");
  await shows(result, "Now lay down part 2 of 2 of 1002.");
  await shows(row(page, "1002").locator(".note"), "Part 2 of 2 missing");
  const second = await desk.tell("insert");
  await shows(result, "1002 is written, and its alarm is on.");
  for (const [uid, item, part, parts] of /** @type {const} */ ([[book, "1001", 1, 1], [first, "1002", 1, 2], [second, "1002", 2, 2]])) {
    assert.deepEqual(await onTag(uid, "item"), { item, owner: "DK-718500", part, parts, usage: "circulating" });
    assert.deepEqual(await onTag(uid, "alarm"), { alarm: true });
  }

  const spare = await desk.tell("insert");
  await desk.tell("insert");
  await shows(page.locator(".desk .count"), "2 items, 2 other tags");
  await page.keyboard.type("1003\n");
  await page.locator(".result.failed", { hasText: "2 blank tags are on the pad" }).waitFor();
  await desk.tell(`remove ${spare}`);
  await shows(result, "");
});

test("a switch shows while it is under way, and a snatched book is asked for until it is back", async (t) => {
  const { desk, open, onTag, proxy } = await site(t, browser);
  const uid = await desk.tell("book 3000187");
  const page = await open();
  proxy.hang = (request) => request.method === "POST";
  await page.getByRole("button", { name: "Alarm off for 3000187" }).click();
  await shows(row(page, "3000187").locator(".alarm"), "Switching…");
  await eventually(async () => proxy.held.length, 1);
  await desk.tell(`remove ${uid}`);
  proxy.held.pop()?.();
  await shows(page.locator("#notices .text"), "Put 3000187 back on desk. Its alarm is not yet off.");
  await desk.tell(`insert ${uid}`);
  await shows(page.locator("#notices .text"));
  await shows(row(page, "3000187").locator(".alarm"), "Alarm is off");
  assert.deepEqual(await onTag(uid, "alarm"), { alarm: false });
});

/**
 * Runs in a library system's page. As in Koha's plugin, setSecurity is a synchronous PUT.
 * @param {{url: string, body?: string}} request
 */
function call({ url, body }) {
  const request = new XMLHttpRequest();
  request.open(body ? "PUT" : "GET", url, false);
  if (body) request.setRequestHeader("Content-Type", "text/xml");
  request.send(body);
  const leaves = request.responseXML?.querySelectorAll("barcode, is_secure, success, Message") ?? [];
  return [...leaves].map((leaf) => `${leaf.tagName}=${leaf.textContent}`);
}

test("a listed origin calls getItems and setSecurity, and any other is refused", async (t) => {
  const { desk, open, onTag, librarySystem, url } = await site(t, browser);
  const uid = await desk.tell("book 003001");
  const [koha, stranger] = [await open(librarySystem), await open(librarySystem.replace("127.0.0.1", "localhost"))];
  const getItems = { url: `${url()}/mkStaffStationAPI/getItems` };
  /** @param {string} barcode */
  const lend = (barcode) => ({ url: `${url()}/mkStaffStationAPI/setSecurity`, body: `<rfid><barcode>${barcode}</barcode><is_secure>false</is_secure></rfid>` });
  await eventually(() => koha.evaluate(call, getItems), ["barcode=003001", "is_secure=true"]);

  for (const request of [getItems, lend("003001")]) await assert.rejects(stranger.evaluate(call, request), /NetworkError/);
  assert.deepEqual(await onTag(uid, "alarm"), { alarm: true });

  assert.deepEqual(await koha.evaluate(call, lend("003001")), ["success=true"]);
  assert.deepEqual(await onTag(uid, "alarm"), { alarm: false });
  assert.deepEqual(await koha.evaluate(call, getItems), ["barcode=003001", "is_secure=false"]);

  // Koha ignores a failure, so the page tells the staff until the alarm is right.
  const page = await open();
  assert.match(String(await koha.evaluate(call, lend("003002"))), /^Message=/);
  await shows(page.locator("#notices .failed .text"), "The alarm of 003002 was not switched off: no item on the pad has the barcode 003002");
  await desk.tell("book 003002");
  await page.getByRole("button", { name: "Alarm off for 003002" }).click();
  await shows(page.locator("#notices .text"));
});
