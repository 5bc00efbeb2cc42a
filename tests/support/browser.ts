import { chromium, type Browser } from "playwright-core";
import { findTool } from "../../core/tools.js";
import { available } from "./tools.js";

const findBrowser = () => ["chromium", "chromium-browser", "google-chrome"].map(findTool).find(Boolean);

export const hasBrowser = (): boolean => available("Chromium", findBrowser() !== undefined);

/** Headless, and with none of the traffic that Chromium makes by itself. */
export function launchBrowser(): Promise<Browser> {
  const quiet = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"];
  const args = ["--disable-gpu", "--no-first-run", "--host-resolver-rules=MAP * ~NOTFOUND", ...quiet];
  return chromium.launch({ executablePath: findBrowser(), args });
}
