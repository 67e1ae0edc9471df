// Drives the built page in headless Chromium.
import assert from "node:assert/strict";
import { existsSync, readFileSync, readdirSync } from "node:fs";
import { createServer } from "node:http";
import path from "node:path";
import test, { after } from "node:test";
import { gzipSync } from "node:zlib";
import { chromium } from "playwright-core";

const TYPES = { ".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".wasm": "application/wasm" };
const files = new Map(readdirSync("dist").map((name) => [`/${name}`, readFileSync(`dist/${name}`)]));
const server = createServer(({ url }, response) => {
  const name = url === "/" ? "/index.html" : url;
  response.writeHead(files.has(name) ? 200 : 404, { "content-type": TYPES[path.extname(name)] ?? "text/plain" });
  response.end(files.get(name));
});
await new Promise((resolve) => server.listen(0, "127.0.0.1", resolve));
const origin = `http://127.0.0.1:${server.address().port}`;

const onPath = process.env.PATH.split(path.delimiter).map((folder) => path.join(folder, "chromium"));
const browser = await chromium.launch({ executablePath: process.env.CHROMIUM ?? onPath.find(existsSync), args: ["--disable-quic"] });
after(async () => {
  await browser.close();
  server.close();
});

/** Opens the page. The test fails on any uncaught error, and on any request that goes elsewhere. */
async function open(t, options = {}, address = origin) {
  const context = await browser.newContext({ viewport: { width: 1280, height: 760 }, ...options });
  const page = await context.newPage();
  const faults = [];
  page.setDefaultTimeout(60_000);
  page.on("pageerror", (error) => faults.push(error.message));
  page.on("dialog", (dialog) => dialog.accept());
  await context.route((url) => url.origin !== origin, (route) => (faults.push(route.request().url()), route.abort()));
  t.after(async () => {
    await context.close();
    assert.deepEqual(faults, []);
  });
  await page.goto(address);
  await shows(page, "#status", /Ran|Failed|damaged/);
  return page;
}

const shows = (page, selector, hasText) => page.locator(selector, { hasText }).first().waitFor({ state: "attached" });
const text = (page, selector) => page.locator(selector).textContent();
const picture = (page) => page.locator("#canvas").evaluate((canvas) => canvas.toDataURL());

async function shoot(page, name) {
  if (process.env.SCREENSHOTS) await page.screenshot({ path: path.join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
}

async function run(page, program, status) {
  await page.locator("#status").evaluate((status) => (status.textContent = ""));
  await page.locator(".cm-content").fill(program);
  await page.keyboard.press("Control+Enter");
  await shows(page, "#status", status);
}

async function choose(page, label) {
  await page.locator("#status").evaluate((status) => (status.textContent = ""));
  await page.selectOption("#examples", { label });
  await shows(page, "#status", /Ran|Failed/);
}

async function slide(page, step) {
  await page.locator("#slider").fill(String(step));
  await shows(page, "#step", new RegExp(`^ *${step.toLocaleString("en")} /`));
}

async function enter(page, input, answer) {
  await page.fill("#input", input);
  await page.keyboard.press("Enter");
  await shows(page, "#transcript > :last-child", answer);
}

test("the expression, the calls, the variables and the output follow the slider", async (t) => {
  const page = await open(t);
  await run(page, '"é🙂" (defvar sum 0)\n(defun add (n) (print n) (set! sum (+ sum n)))\n(for-each add (range 1 4))\nsum', /Ran/);
  assert.deepEqual([await text(page, "#output"), await text(page, "#outcome")], ["1\n2\n3\n", "⇒ 6"]);
  await slide(page, 9);
  const view = () => Promise.all([".cm-content .current", "#calls", "#variables", "#output"].map(async (part) => (await page.locator(part).allTextContents()).join("")));
  assert.deepEqual(await view(), ["(print n)", "addline 2top levelline 3", "n2sum1", "1\n"]);
  await page.click("#forth");
  await shows(page, "#output", "2");
  await page.click("#calls li:last-child button");
  assert.deepEqual((await view())[0], "(for-each add (range 1 4))");
});

test("the drawing goes back and forth, and every example works", async (t) => {
  const page = await open(t);
  const whole = await picture(page);
  const steps = Number(await page.locator("#slider").getAttribute("max"));
  await slide(page, Math.round(steps * 0.72));
  assert.notEqual(await picture(page), whole);
  await shoot(page, "program");
  await slide(page, steps);
  assert.equal(await picture(page), whole);

  for (const label of ["Balls bounce", "Six queens", "Find the bug", "A tree grows"]) {
    await choose(page, label);
    assert.match(await text(page, "#status"), label === "Find the bug" ? /Failed/ : /Ran/, await text(page, "#outcome"));
    await shoot(page, label);
    const times = await page.locator("#slider").evaluate(async (slider) => {
      performance.clearMeasures();
      for (let move = 1; move <= 100; move++) {
        slider.value = Math.round(((move * 37) % 101) * (slider.max / 101));
        slider.dispatchEvent(new Event("input"));
        while (performance.getEntriesByName("move").length < move) await new Promise(requestAnimationFrame);
      }
      return performance.getEntriesByName("move").map(({ duration }) => duration).sort((a, b) => a - b);
    });
    t.diagnostic(`${label}: a move takes ${times[50].toFixed(1)} ms, and ${times[94].toFixed(1)} ms at the 95th percentile`);
  }
  t.diagnostic(`${[...files.values()].reduce((sum, file) => sum + gzipSync(file).length, 0)} bytes with gzip`);
});

test("errors are underlined, and text is only ever text", async (t) => {
  const page = await open(t);
  await run(page, '(print "<img src=x onerror=alert(1)>")\n(defvar <b>x "<i>")\n(car 5)', /Failed/);
  assert.equal((await page.locator(".cm-lintRange-error").allTextContents()).join(""), "(car 5)");
  assert.match(await text(page, "#output"), /<img/);
  assert.equal(await page.locator("main :is(img:not(.cm-widgetBuffer), b, i)").count(), 0);
  await run(page, "(list 1", /Cannot be read/);
  await shows(page, "#outcome", "error[read]");
  await run(page, "(defmacro r () (eval '(r))) (r)", /Failed/);
  await shows(page, "#outcome", "nesting limit");
});

test("an endless program can be stopped, and then looked at", async (t) => {
  const page = await open(t);
  await run(page, "(defvar n 0) (while T (set! n (+ n (length (format \"{}\" n)))))", /Running/);
  await page.click("#stop");
  await shows(page, "#status", /Stopped/);
  await run(page, "(defvar i 0) (while T (print i) (set! i (+ i 1)) (expt 7 (+ i 20000)))", /Running, at step \d{3}/);
  await page.click("#stop");
  await shows(page, "#status", /Stopped after/);
  assert.match(await text(page, "#output"), /^0\n1\n/);
  await run(page, "(+ 1 2)", /Ran/);
  assert.equal(await text(page, "#outcome"), "⇒ 3");
});

test("a program is shared in the address", async (t) => {
  const page = await open(t);
  await run(page, '(print "größe 🙂")', /Ran/);
  await page.click("#share");
  await page.waitForURL(/#code=/);
  assert.equal(await text(await open(t, {}, page.url()), "#output"), "größe 🙂\n");
  await shows(await open(t, {}, `${origin}/#code=AAAA-`), "#status", /damaged/);
});

test("an edit outlives a reload, and a heavy drawing is painted a little at a time", async (t) => {
  const page = await open(t);
  await page.click("#share");
  await page.waitForURL(/#code=/);
  await run(page, '(print "mine")', /Ran/);
  await page.reload();
  await shows(page, "#output", "mine");
  await run(page, '(while T (circle (random 600) (random 400) 200 (format "hsl({} 50% 50%)" (random 360))))', /Failed/);
  const early = await picture(page);
  await page.evaluate(() => new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve))));
  assert.notEqual(await picture(page), early);
});

test("the REPL goes to a version, amends it, and saves and opens its timeline", async (t) => {
  const page = await open(t);
  await page.click("#repl-tab");
  await page.click("#try");
  await shows(page, "#prompt", "6>");
  await page.click("#versions li:nth-child(2) button");
  await shows(page, "#diff", "+ prices");
  await page.fill("#amendment", "(defvar prices {:tea 40 :jam 6})");
  await page.click("#amend");
  await shows(page, "#diff", "+ total = 46");
  await page.click("#versions li:nth-child(11) button");
  await enter(page, "(set! (:jam prices) 7)", "7");
  await shows(page, "#diff", "~ prices[:jam] = 6 -> 7");
  await shoot(page, "repl");

  await page.fill("#input", "(set! basket 0) (while T (sort (range 99)))");
  await page.keyboard.press("Enter");
  await page.click("#repl-stop");
  await shows(page, "#transcript", "nothing has changed");
  await enter(page, "basket", "(:tea)");

  const [download] = await Promise.all([page.waitForEvent("download"), page.click("#save")]);
  const other = await open(t);
  await other.click("#repl-tab");
  await other.setInputFiles("#file", { name: "junk", mimeType: "text/plain", buffer: Buffer.from("junk") });
  await shows(other, "#transcript", "error[host]");
  await other.setInputFiles("#file", await download.path());
  await shows(other, "#prompt", "13>");
});

test("it works with the keyboard alone", async (t) => {
  const page = await open(t);
  const tabTo = async (selector) => {
    for (let presses = 0; presses < 30; presses++) {
      await page.keyboard.press("Tab");
      if (await page.locator(`${selector}:focus`).count()) return;
    }
    assert.fail(`Tab does not reach ${selector}`);
  };
  await tabTo(".cm-content");
  await tabTo("#slider");
  for (const key of ["Home", "ArrowRight"]) await page.keyboard.press(key);
  await shows(page, "#step", /^ *1 \//);
  await tabTo("#program-tab");
  await page.keyboard.press("ArrowRight");
  await tabTo("#input");
  await page.keyboard.type("(defvar x\n1)\n(set! x 2)\n");
  await shows(page, "#prompt", "2>");
  await tabTo("#versions button");
  for (const key of ["ArrowUp", "Enter"]) await page.keyboard.press(key);
  await shows(page, "#prompt", "1>");
  await tabTo("#amendment");
});

test("it fits a narrow window, in light and in dark", async (t) => {
  const backgrounds = new Set();
  for (const colorScheme of ["light", "dark"]) {
    const page = await open(t, { colorScheme, viewport: { width: 360, height: 720 } });
    backgrounds.add(await page.evaluate(() => getComputedStyle(document.body).backgroundColor));
    const fits = () => page.evaluate(() => document.documentElement.scrollWidth <= innerWidth);
    await slide(page, 900);
    assert.ok(await fits());
    await shoot(page, `narrow-${colorScheme}`);
    await page.click("#repl-tab");
    await page.click("#try");
    await shows(page, "#prompt", "6>");
    assert.ok(await fits());
    await shoot(page, `narrow-repl-${colorScheme}`);
  }
  assert.equal(backgrounds.size, 2);
});
