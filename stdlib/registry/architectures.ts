/** Kinds of devices, and ranges of their architectures. */
import { TARGET_NAMES } from "../../compiler/targets/index.js";

/** The kind of a device. A simulated device has the type of the hardware that it stands for. */
export type DeviceType = "cuda" | "hip" | "metal" | "cpu" | "ref";

export const DEVICE_TYPES: readonly DeviceType[] = ["cuda", "hip", "metal", "cpu", "ref"];

/** A range of targets, by their names. Both ends are included, and `sm_90` as the upper end includes `sm_90a`. */
export interface ArchitectureRange {
  /** The oldest target, such as `sm_80`. By default the oldest of the device type. */
  readonly min?: string;
  /** The newest target. By default the newest of the device type. */
  readonly max?: string;
}

/** The type of the devices that run a target. It is undefined for the target of a plug-in's device. */
export function deviceTypeOf(target: string): DeviceType | undefined {
  if (target.startsWith("sm_")) return "cuda";
  return target.startsWith("gfx") ? "hip" : DEVICE_TYPES.find((type) => type === target);
}

/** The targets of a type of device, oldest first. */
export const targetsOf = (type: DeviceType): string[] =>
  [...TARGET_NAMES, "ref"].filter((name) => deviceTypeOf(name) === type);

/** The targets in a range. There are none if an end is unknown, or if the ends are the wrong way round. */
export function targetsIn(type: DeviceType, { min, max }: ArchitectureRange = {}): string[] {
  const all = targetsOf(type);
  const first = min === undefined ? 0 : all.indexOf(min);
  const last = max === undefined ? all.length : Math.max(all.indexOf(max), all.indexOf(`${max}a`));
  return first < 0 ? [] : all.slice(first, last + 1);
}
