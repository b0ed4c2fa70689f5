// Headless Chromium, and a static server on loopback for it to visit.

import { once } from "node:events";
import * as fs from "node:fs";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { delimiter, extname, join } from "node:path";
import { chromium, type Browser, type Page } from "playwright-core";
import * as assert from "uvu/assert";

const NAMES = ["chromium", "chromium-browser", "google-chrome"];
const FLAGS = ["gpu", "quic", "background-networking", "component-update", "sync"];
const TYPES: Record<string, string> = { ".html": "text/html", ".js": "text/javascript" };

export const executablePath =
  process.env.CHROMIUM ??
  process.env
    .PATH!.split(delimiter)
    .flatMap((folder) => NAMES.map((name) => join(folder, name)))
    .find((file) => fs.existsSync(file));

let browser: Promise<Browser> | undefined;

export async function closeBrowser(): Promise<void> {
  await (await browser)?.close();
}

/** Gives `use` a blank tab. It must log no error or warning, and ask only `origin` for anything. */
export async function inTab(origin: string, use: (page: Page) => Promise<void>): Promise<void> {
  browser ??= chromium.launch({ executablePath, args: FLAGS.map((flag) => `--disable-${flag}`) });
  const context = await (await browser).newContext({ baseURL: origin });
  const complaints: string[] = [];
  context.setDefaultTimeout(40_000);
  context.on("weberror", (error) => {
    complaints.push(String(error.error()));
    // Whatever the test waits for will not come now.
    void error.page()?.close();
  });
  context.on("console", (message) => {
    if (["error", "warning"].includes(message.type())) complaints.push(message.text());
  });
  context.on("request", (request) => {
    if (!request.url().startsWith(`${origin}/`)) complaints.push(`asked for ${request.url()}`);
  });
  try {
    await use(await context.newPage());
  } finally {
    await context.close();
    assert.equal(complaints, []);
  }
}

/** Serves `folder` under a Content-Security-Policy, for as long as `use` takes in a tab. */
export async function visit(folder: string, policy: string, use: (page: Page) => Promise<void>) {
  const server = createServer((request, response) => {
    const file = join(folder, new URL(request.url!, "http://127.0.0.1").pathname);
    if (!fs.existsSync(file)) return void response.writeHead(404).end();
    response.setHeader("Content-Type", TYPES[extname(file)] ?? "application/octet-stream");
    response.setHeader("Content-Security-Policy", policy).end(fs.readFileSync(file));
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  try {
    await inTab(`http://127.0.0.1:${(server.address() as AddressInfo).port}`, use);
  } finally {
    server.close();
  }
}
