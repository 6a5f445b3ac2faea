// The installed package and its page, in headless Chromium.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { after, test } from "node:test";
import { gzipSync } from "node:zlib";

import { chromium } from "playwright-core";
import { build } from "vite";

import { SEVEN, cryptonets, host, mock, sample, serve } from "./harness.js";

const PAGE = "node_modules/slotwise/dist/page";
const circuit = cryptonets();
const browser = await chromium.launch({ executablePath: process.env.CHROMIUM });
after(() => browser.close());

/** A tab with empty storage, and the requests that it makes. */
async function visit(t, url, options) {
  const [context, requests] = [await browser.newContext(options), []];
  t.after(() => context.close());
  context.on("request", (request) => requests.push(`${request.method()} ${request.url()}`));
  const page = await context.newPage();
  page.on("pageerror", (error) => assert.fail(error));
  await page.goto(url);
  return { page, requests };
}

const shows = (page, id, hasText) => page.locator(`#${id}`, { hasText }).waitFor();
const uploads = (requests) => requests.filter((it) => it.startsWith("PUT")).length;
const pointedAt = (url) => (text) => text.replace('content="./"', `content="${url}"`);

test("the download is at most 1.5 MB compressed", (t) => {
  const bytes = gzipSync(readFileSync(`${PAGE}/slotwise.js`)).length;
  t.diagnostic(`${bytes} bytes`);
  assert.ok(bytes <= 1.5e6);
});

test("a Vite build classifies from another origin, and two tabs share their keys", async (t) => {
  await build({ root: "vite", logLevel: "error", build: { chunkSizeWarningLimit: 5000 } });
  const site = await host(t, "vite/dist");
  const { url } = await serve(t, circuit, ["--allow-origin", site]);
  const classify = (page, at = url) => page.evaluate((it) => classify(...it), [at, [...SEVEN]]);
  const { page } = await visit(t, site);
  const result = await classify(page);
  t.diagnostic(JSON.stringify(result));
  assert.deepEqual([result.class, result.uploads], [7, 1]);
  await assert.rejects(classify(page, (await serve(t, circuit)).url), /--allow-origin/);

  const first = (await visit(t, site)).page;
  const second = await first.context().newPage();
  await second.goto(site);
  const both = await Promise.all([classify(first), classify(second)]);
  assert.deepEqual(both.map((it) => it.class), [7, 7]);
  assert.equal((await classify(second)).uploads, 0);
});

test("the page classifies a file and a drawing, and a reload uploads no keys", async (t) => {
  const { url } = await serve(t, circuit, ["--web", PAGE]);
  const viewport = { width: 1060, height: 700 };
  const { page, requests } = await visit(t, url, { viewport });
  await shows(page, "status", "keys went to the server");
  await page.setInputFiles("#file", sample("3.png"));
  await shows(page, "verdict", "3");
  await shows(page, "sent", /\d+ kB left this browser/);
  assert.equal(await page.locator("#scores tr").count(), 10);

  await page.click("#clear");
  const box = await page.locator("#pad").boundingBox();
  const move = (x, y) => page.mouse.move(box.x + x * box.width, box.y + y * box.height);
  await move(0.27, 0.27);
  await page.mouse.down();
  for (const corner of [[0.5, 0.28], [0.72, 0.26], [0.56, 0.55], [0.45, 0.86]]) await move(...corner);
  await page.mouse.up();
  await page.click("#classify");
  await shows(page, "verdict", "7");
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT });

  await page.reload();
  await shows(page, "status", "already had");
  await page.setInputFiles("#file", sample("5.png"));
  await shows(page, "verdict", "5");
  assert.equal(uploads(requests), 1);
  assert.deepEqual(requests.filter((it) => !it.includes(url)), []);

  await page.setInputFiles("#file", { name: "<b>.png", mimeType: "", buffer: Buffer.from("no") });
  await shows(page, "error", "<b>.png is no picture");
  await page.click("#forget");
  await shows(page, "status", "deleted");
  await page.reload();
  await shows(page, "status", "keys went to the server");
});

test("hosted apart, the page asks for a token, fits a phone and works by keyboard", async (t) => {
  const { url } = await serve(t, circuit, ["--allow-origin", "*", "--token", "sesame"]);
  const site = await host(t, PAGE, pointedAt(url));
  const { page } = await visit(t, site, { viewport: { width: 320, height: 640 } });
  await shows(page, "error", "asks for a token");
  await page.keyboard.type("sesame\n");
  await shows(page, "status", "Ready");
  const times = (count, key) => Array(count).fill(key);
  const keys = ["Tab", ...times(4, "ArrowUp"), "Space", ...times(9, "ArrowDown"), "Enter"];
  for (const key of keys) await page.keyboard.press(key);
  await shows(page, "verdict", "1");
  assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= 320));
});

test("a server's words and a model's labels stay text", async (t) => {
  const markup = "<img src=x id=injected>";
  const url = await mock(t, (_, response) => {
    response.writeHead(500, { "access-control-allow-origin": "*" }).end(markup);
  });
  const { page } = await visit(t, await host(t, PAGE, pointedAt(url)));
  await shows(page, "error", markup);
  await page.evaluate(async (label) => {
    const { showAnswer } = await import("./view.js");
    showAnswer({ scores: [0.9, 0.1], class: 0, label }, [label, "other"], [1, 2, 3]);
  }, markup);
  await Promise.all([shows(page, "verdict", markup), shows(page, "scores", markup)]);
  assert.equal(await page.locator("#injected").count(), 0);
});
