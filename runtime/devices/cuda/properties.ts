/** What a card is, and what to compile for it. */
import { TARGET_NAMES } from "../../../compiler/targets/index.js";
import { TilecError } from "../../../core/errors.js";
import type { DeviceProperties } from "../device.js";
import { handleFrom, intFrom, textIn } from "./context.js";
import type { CudaLibrary } from "./library.js";
import { versionText } from "./versions.js";

/** `CUdevice_attribute`. */
const ATTRIBUTES = {
  maxGridX: 5,
  maxGridY: 6,
  maxGridZ: 7,
  multiprocessors: 16,
  l2CacheBytes: 38,
  capabilityMajor: 75,
  capabilityMinor: 76,
  maxSharedBytesOptIn: 97,
} as const;

export interface Card {
  /** Major times ten plus minor. */
  readonly capability: number;
  readonly properties: DeviceProperties & { readonly maxSharedBytes: number };
}

export function describeCard(library: CudaLibrary, device: number): Card {
  const attribute = (name: keyof typeof ATTRIBUTES): number =>
    intFrom((value) => library.call("cuDeviceGetAttribute", value, ATTRIBUTES[name], device));
  const name = Buffer.alloc(256);
  library.call("cuDeviceGetName", name, name.length, device);
  const major = attribute("capabilityMajor");
  const minor = attribute("capabilityMinor");
  return {
    capability: major * 10 + minor,
    properties: {
      model: textIn(name),
      isHardware: true,
      maxGrid: [attribute("maxGridX"), attribute("maxGridY"), attribute("maxGridZ")],
      processors: attribute("multiprocessors"),
      maxSharedBytes: attribute("maxSharedBytesOptIn"),
      memoryBytes: Number(handleFrom((bytes) => library.call("cuDeviceTotalMem_v2", bytes, device))),
      cacheBytes: attribute("l2CacheBytes"),
      details: { "compute capability": `${major}.${minor}`, driver: `CUDA ${versionText(library.version)}` },
    },
  };
}

export const capabilityOf = (target: string): number | undefined =>
  Number(/^sm_(\d+)a?$/.exec(target)?.[1]) || undefined;

/**
 * The one of `targets` that suits a card best. Code for `sm_90a` runs on that chip only, while the driver compiles
 * code for a plain target for any later card, which is how a card newer than tilec works.
 */
export function bestPtxTarget(capability: number, targets: readonly string[]): string | undefined {
  if (targets.includes(`sm_${capability}a`)) return `sm_${capability}a`;
  const plain = targets.flatMap((target) => (target.endsWith("a") ? [] : (capabilityOf(target) ?? [])));
  const usable = plain.filter((each) => each <= capability);
  return usable.length > 0 ? `sm_${Math.max(...usable)}` : undefined;
}

export function targetOf({ capability, properties }: Card): string {
  const target = bestPtxTarget(capability, TARGET_NAMES);
  if (target) return target;
  throw new TilecError("unsupported-device", `the ${properties.model} (sm_${capability}) is too old`, {
    hint: "tilec needs compute capability 7.5 (Turing) or later",
  });
}
