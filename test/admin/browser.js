import { chromium } from 'playwright-core';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { findTool } from '../support/tools.js';

const ARGS = [
  '--disable-background-networking',
  '--no-proxy-server',
  '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
];

/** One Chromium for the enclosing suite. The returned function opens a URL in a fresh profile. */
export function useBrowser() {
  let browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: findTool('chromium'), args: ARGS });
  });
  afterAll(() => browser?.close());
  return async (url, options) => {
    const page = await browser.newPage(options);
    onTestFinished(() => page.close());
    const seen = { requests: [], errors: [] };
    page.on('request', (request) => seen.requests.push(request.url()));
    page.on('pageerror', (error) => seen.errors.push(error.message));
    page.on(
      'console',
      (message) => /Content.Security.Policy/i.test(message.text()) && seen.errors.push(message.text()),
    );
    await page.goto(url);
    const text = (selector) => () => page.locator(selector).first().innerText();
    const press = (id, name) =>
      page.locator('#upstreams tr', { hasText: id }).getByRole('button', { name, exact: true }).click();
    return { page, text, press, ...seen };
  };
}
