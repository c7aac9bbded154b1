// Starts what a test needs, all on loopback: simulated readers and the service as real processes, a proxy before the
// service, a stand-in for a library system's site, and Chromium.
//
// TAGWIRE names the command (target/debug/tagwire by default), and CHROMIUM the browser (`chromium` on PATH by default).

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import http from "node:http";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { chromium } from "playwright-core";

const TAGWIRE = process.env.TAGWIRE ?? fileURLToPath(new URL("../../../../target/debug/tagwire", import.meta.url));
/** A wide margin for a busy machine. Nothing waits this long unless a test fails. */
const PATIENCE = 30_000;
export const LONG_NAME = "returns-by-the-side-entrance-of-the-central-library-on-the-ground-floor";

export function launch() {
  const onPath = (process.env.PATH ?? "").split(delimiter).map((folder) => join(folder, "chromium")).find(existsSync);
  return chromium.launch({ executablePath: process.env.CHROMIUM ?? onPath, args: ["--disable-gpu", "--disable-quic"] });
}

/**
 * Waits until `read` gives `wanted`.
 * @template T
 * @param {() => Promise<T>} read
 * @param {T} wanted
 */
export async function eventually(read, wanted) {
  for (const end = Date.now() + PATIENCE; ; await sleep(50)) {
    try {
      return assert.deepEqual(await read(), wanted);
    } catch (error) {
      if (Date.now() > end) throw error;
    }
  }
}

/** @param {string[]} args */
async function start(args) {
  const child = spawn(TAGWIRE, args, { stdio: ["pipe", "pipe", "ignore"] });
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  const next = async () => /** @type {string} */ ((await lines.next()).value ?? assert.fail(`tagwire ${args.join(" ")} has ended`));
  return {
    firstLine: await next(),
    /** @param {string} command One of `tagwire sim --control` */
    async tell(command) {
      child.stdin.write(`${command}\n`);
      const answer = await next();
      assert.doesNotMatch(answer, /^error/);
      return answer;
    },
    async stop() {
      if (child.kill("SIGKILL")) await once(child, "exit");
    },
  };
}

/** @param {string[]} options */
const simulate = (...options) => start(["sim", ...options, "--tcp", "127.0.0.1:0", "--tags", "0", "--control"]);

/**
 * @param {import("node:test").TestContext} test
 * @param {http.RequestListener} listener
 */
async function serve(test, listener) {
  const server = http.createServer(listener).listen(0, "127.0.0.1");
  await once(server, "listening");
  test.after(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${/** @type {import("node:net").AddressInfo} */ (server.address()).port}`;
}

/**
 * A site with a desk, a gate, and a polled reader that reads no blocks. All of it ends with the test.
 * @param {import("node:test").TestContext} test
 * @param {import("playwright-core").Browser} browser
 * @param {{token?: string, watchKeys?: string}} options
 */
export async function site(test, browser, { token, watchKeys = "" } = {}) {
  const folder = mkdtempSync(join(tmpdir(), "tagwire-page-"));
  const [desk, gate, returns] = await Promise.all([simulate("feig", "--chip", "mixed"), simulate("feig", "--max-blocks", "9"), simulate("sl500")]);
  const librarySystem = await serve(test, (_, response) => response.setHeader("content-type", "text/html").end("<title>Circulation</title>"));
  writeFileSync(join(folder, "token"), token ?? "");
  writeFileSync(join(folder, "site.toml"), `version = 1
    [service]
    origins = ["${librarySystem}"]
    ${token ? 'token-file = "token"' : ""}
    [[reader]]
    name = "desk"
    url = "${desk.firstLine}"
    mode = "desk"
    eas = true
    owner = "DK-718500"
    [[reader]]
    name = "gate"
    url = "${gate.firstLine}"
    mode = "notify"
    read = "0-8"
    [[reader]]
    name = "${LONG_NAME}"
    url = "${returns.firstLine}"
    ${watchKeys}`);
  const startService = () => start(["serve", join(folder, "site.toml"), "--http", "127.0.0.1:0", "--json"]);
  let service = await startService();
  const url = () => /** @type {string} */ (JSON.parse(service.firstLine).url);

  /** `hang` says which requests the proxy leaves unanswered until `held` is run. */
  const proxy = { hang: /** @type {(request: http.IncomingMessage) => boolean} */ (() => false), held: /** @type {(() => void)[]} */ ([]) };
  const proxyUrl = await serve(test, (request, response) => {
    const pass = () => {
      const { method, headers } = request;
      const upstream = http.request(url() + request.url, { method, headers }, (reply) => reply.pipe(response.writeHead(reply.statusCode ?? 502, reply.headers)));
      request.pipe(upstream.on("error", () => response.headersSent ? response.destroy() : response.writeHead(502).end("<h1>Bad Gateway</h1>")));
    };
    if (proxy.hang(request)) proxy.held.push(pass);
    else pass();
  });

  const context = await browser.newContext({ viewport: { width: 1280, height: 800 } });
  context.setDefaultTimeout(PATIENCE);
  /** @type {Error[]} */
  const errors = [];
  context.on("weberror", (error) => errors.push(error.error()));
  test.after(async () => {
    await context.close();
    await Promise.all([service, desk, gate, returns].map((process) => process.stop()));
    rmSync(folder, { recursive: true });
    assert.deepEqual(errors, []);
  });
  return {
    desk, gate, returns, proxy, librarySystem, url,
    stopService: () => service.stop(),
    async startService() {
      service = await startService();
    },
    /** A new tab. By default it has the page, behind the proxy. */
    async open(address = proxyUrl) {
      const page = await context.newPage();
      await page.goto(address);
      return page;
    },
    /**
     * Reads the tag itself, and not what the desk knows of it.
     * @param {string} uid
     * @param {"alarm" | "item"} what
     */
    onTag: async (uid, what) => (await fetch(`${url()}/readers/desk/tags/${uid}/${what}`)).json(),
  };
}

/**
 * The row with exactly this title.
 * @param {import("playwright-core").Page} page
 * @param {string} title
 */
export const row = (page, title) => page.locator(".row", { has: page.getByText(title, { exact: true }) });

/**
 * Waits until the elements that `locator` finds have these texts.
 * @param {import("playwright-core").Locator} locator
 * @param {string[]} texts
 */
export const shows = (locator, ...texts) => eventually(() => locator.allTextContents(), texts);
