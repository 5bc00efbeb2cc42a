/**
 * Device plug-ins: packages that the application depends on, and whose `package.json` has
 * `"tilec": { "version": 1, "devices": "./module.js" }`. That module's default export is a `DeviceProvider`.
 */
import { existsSync, realpathSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname, resolve } from "node:path";
import { TilecError } from "../../core/errors.js";
import { warn } from "../../core/warnings.js";
import { isRecord, messageOf, show } from "../checks.js";
import { dependencyNames, findAbove, findInstalled, mainScript, readManifest, unlessUnreadable } from "../packages.js";
import type { DeviceProvider } from "./device.js";

/** The version of the interfaces in `device.ts`. */
const INTERFACE_VERSION = 1;

export const BROKEN_PLUGIN_HINT = "update or remove the package; TILEC_AUTOLOAD=0 loads no plug-in";

export function checkProvider(provider: unknown): DeviceProvider {
  const { name, list, open } = isRecord(provider) ? provider : ({} as Record<string, unknown>);
  if (typeof name === "string" && typeof list === "function" && typeof open === "function") {
    return provider as DeviceProvider;
  }
  throw new TilecError("bad-plugin", `${show(provider)} is not a device provider`, {
    hint: "a provider has a name, and the methods list() and open(name)",
  });
}

function scriptFolder(): string | undefined {
  const script = mainScript();
  return script && existsSync(script) ? dirname(realpathSync(script)) : undefined;
}

function installedManifest(application: string, name: string): string | undefined {
  const path = findInstalled(dirname(application), name);
  return path && realpathSync(path);
}

/** The manifests of the dependencies of the main script's package, and of the working directory's. */
function dependencyManifests(): Set<string> {
  const starts = [unlessUnreadable(scriptFolder) ?? [], process.cwd()].flat();
  const applications = new Set(
    starts.flatMap((start) => unlessUnreadable(() => findAbove(start, "package.json")) ?? []),
  );
  const manifests = [...applications].flatMap((application) => {
    const names = dependencyNames(application, ["dependencies", "devDependencies", "optionalDependencies"]);
    return names.flatMap((name) => unlessUnreadable(() => installedManifest(application, name)) ?? []);
  });
  return new Set(manifests);
}

function loadPlugin(manifestPath: string): DeviceProvider[] {
  const { name, tilec } = readManifest(manifestPath);
  if (!isRecord(tilec) || tilec.devices === undefined) return [];
  try {
    const { version = INTERFACE_VERSION, devices } = tilec;
    if (version !== INTERFACE_VERSION) {
      throw new Error(`it needs version ${show(version)} of the device interface, and this is ${INTERFACE_VERSION}`);
    }
    if (typeof devices !== "string") throw new Error(`"tilec.devices" must be the path of a module`);
    const exported: unknown = createRequire(manifestPath)(resolve(dirname(manifestPath), devices));
    return [checkProvider(isRecord(exported) ? (exported.default ?? exported) : exported)];
  } catch (error) {
    warn("broken-plugin", `the device plug-in ${show(name)} was not loaded: ${messageOf(error)}`, {
      hint: BROKEN_PLUGIN_HINT,
    });
    return [];
  }
}

export function loadPlugins(): DeviceProvider[] {
  return process.env.TILEC_AUTOLOAD === "0" ? [] : [...dependencyManifests()].flatMap(loadPlugin);
}
