/** Finds devices by name, and picks the default one. */
import { TilecError } from "../../core/errors.js";
import { warn } from "../../core/warnings.js";
import { isRecord, messageOf, show } from "../checks.js";
import { chooseDevice } from "./default.js";
import type { Device, DeviceProvider, Stream } from "./device.js";
import { BROKEN_PLUGIN_HINT, checkProvider, loadPlugins } from "./plugins.js";
import { BUILT_IN_PROVIDERS } from "./providers.js";

const registered: DeviceProvider[] = [];
const opened = new Map<string, Device>();
let plugins: readonly DeviceProvider[] | undefined;
let chosenDefault: Device | undefined;
let bestDevice: Device | undefined;

/** A generator, so that plug-ins are not even looked for when a built-in device answers. */
function* providers(): Generator<DeviceProvider> {
  yield* BUILT_IN_PROVIDERS;
  yield* registered;
  yield* (plugins ??= loadPlugins());
}

/** Adds a family of devices. A plug-in package needs no such call. */
export function registerDevices(provider: DeviceProvider): void {
  registered.push(checkProvider(provider));
}

export interface ProviderSurvey {
  readonly name: string;
  readonly devices: readonly string[];
  /** Why there are none. */
  readonly problem?: string;
}

/** Each family of devices, with those that it has on this machine or what it lacks. */
export function surveyDevices(): ProviderSurvey[] {
  return Array.from(providers(), (provider) => {
    try {
      return { name: provider.name, devices: provider.list() };
    } catch (error) {
      return { name: provider.name, devices: [], problem: messageOf(error) };
    }
  });
}

/** The names of the devices on this machine. */
export const listDevices = (): string[] => surveyDevices().flatMap(({ devices }) => devices);

function openWith(provider: DeviceProvider, name: string): Device | undefined {
  try {
    return provider.open(name);
  } catch (error) {
    // A broken plug-in must not hide the devices of those after it.
    if (!plugins?.includes(provider) || name.split(":")[0] === provider.name) throw error;
    warn("broken-plugin", `the device plug-in "${provider.name}" failed: ${messageOf(error)}`, {
      hint: BROKEN_PLUGIN_HINT,
    });
    return undefined;
  }
}

function open(name: string, origin = ""): Device {
  const known = opened.get(name);
  if (known) return known;
  for (const provider of providers()) {
    const fresh = openWith(provider, name);
    if (!fresh) continue;
    // "cuda" and "cuda:0" are one device.
    const device = opened.get(fresh.name) ?? fresh;
    opened.set(name, device).set(device.name, device);
    return device;
  }
  throw new TilecError("unknown-device", `there is no device "${name}"${origin}`, {
    hint: `this machine has ${listDevices().join(", ")}`,
  });
}

function defaultDevice(): Device {
  if (chosenDefault) return chosenDefault;
  const named = process.env.TILEC_DEVICE;
  if (named) return open(named, ", which TILEC_DEVICE names");
  return (bestDevice ??= chooseDevice(providers, open));
}

/** The device of this name. The default is `TILEC_DEVICE`, else the best that works: a GPU, `cpu` or `ref`. */
export function getDevice(device?: string | Device): Device {
  if (device === undefined) return defaultDevice();
  if (typeof device === "string") return open(device);
  if (isRecord(device) && typeof device.allocate === "function") return device;
  throw new TilecError("unknown-device", `${show(device)} is not a device`, {
    hint: 'give a name such as "cpu" or "cuda:0"',
  });
}

/** Whether it is the device that tilec has picked as the default, where the user named none. */
export const isAutomaticDefault = (device: Device): boolean => device === bestDevice;

/** Whether a launch on it runs a bundle's code for `cpu`. So does `ref`, where it only stands in for `cpu`. */
export const runsCpuBundles = (device: Device): boolean =>
  device.target === "cpu" || (device.target === "ref" && isAutomaticDefault(device) && process.platform === "linux");

/** What the user has made the default device, without opening it. */
export const requestedDefault = (): Device | string | undefined =>
  chosenDefault ?? (process.env.TILEC_DEVICE || undefined);

/** Overrides the default device; `undefined` restores it. */
export function setDefaultDevice(device: string | Device | undefined): void {
  chosenDefault = device === undefined ? undefined : getDevice(device);
}

export function checkStream(stream: Stream | undefined, device: Device): Stream | undefined {
  if (stream === undefined || (stream as Stream | null)?.device === device) return stream;
  const found = isRecord(stream) && isRecord(stream.device) ? `one of ${stream.device.name}` : show(stream);
  throw new TilecError("device-mismatch", `the stream must be one of ${device.name}, but is ${found}`, {
    hint: `make one with getDevice("${device.name}").createStream()`,
  });
}
