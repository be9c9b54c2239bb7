import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { chromium } from 'playwright-core';
import { afterAll } from 'vitest';

const executablePath =
  process.env.ISOPLANE_CHROMIUM ??
  process.env.PATH.split(delimiter)
    .flatMap((folder) => ['chromium', 'chromium-browser', 'google-chrome'].map((name) => join(folder, name)))
    .find(existsSync);
let launching;
afterAll(async () => (await launching)?.close());

/** Opens a file with the network off. `events` lists every other request, dialog and error. */
export async function openInChromium(context, path) {
  context.skip(executablePath === undefined, 'chromium is not installed');
  launching ??= chromium.launch({ executablePath });
  const page = await (await launching).newPage({ offline: true, viewport: { width: 1120, height: 800 } });
  context.onTestFinished(() => page.close());
  const url = pathToFileURL(path).href;
  const events = [];
  page.on('request', (request) => request.url() !== url && events.push(request.url()));
  for (const name of ['console', 'dialog', 'pageerror'])
    page.on(name, (event) => events.push(`${name}: ${event}`));
  await page.goto(url);
  return { page, events };
}

/** Reads a mark off a chart as a person would: by where it lies between the labels of a linear axis. */
export async function readAxis(labels, dimension, parse = Number.parseFloat) {
  const [first, last] = await Promise.all(
    [labels.first(), labels.last()].map(async (label) => {
      const box = await label.boundingBox();
      return {
        at: box[dimension] + box[dimension === 'x' ? 'width' : 'height'] / 2,
        value: parse(await label.innerText()),
      };
    }),
  );
  return (at) => first.value + ((last.value - first.value) * (at - first.at)) / (last.at - first.at);
}
