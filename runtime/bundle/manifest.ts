/** A bundle's `manifest.json`. Each version must open in every later release. */
import type { CompiledKernel } from "../../compiler/artifact.js";
import type { KernelOptions, Signature } from "../../compiler/signature.js";
import type { StoredConstants } from "../cache/values.js";

export const MANIFEST_FILE = "manifest.json";
export const FORMAT = "tilec-bundle";
/**
 * Version 2 adds the `windows` of tensor maps. Version 3 adds objects, tuples, fixed sizes and `paddable` to
 * signatures, and `padded` to tensor maps. Version 4 adds `ranks` and `runsOn` to code. Version 5 adds `level` to code
 * for the CPU. A bundle is written in the lowest version that has all that it needs.
 */
export const VERSIONS = [1, 2, 3, 4, 5] as const;

/** One target's code. */
export interface BundledCode extends Omit<CompiledKernel, "code" | "binary" | "spans"> {
  /** Relative to the manifest. */
  readonly file: string;
  readonly isBinary: boolean;
  /** The first 128 bits of the file's SHA-256. */
  readonly digest: string;
  /** What the code needs of a device beyond its target, such as one model of processor for CPU code with no `level`. */
  readonly codeVariant?: string;
  /** PTX that reaches other ranks comes twice: linked with NVSHMEM, and with those calls left to the simulator. */
  readonly runsOn?: "hardware" | "simulator";
}

/** A kernel under one set of assumptions. */
export interface BundledVariant {
  readonly signature: Signature;
  readonly options: KernelOptions;
  /** All of them, defaults included. */
  readonly constants: StoredConstants;
  readonly code: readonly BundledCode[];
}

export interface Manifest {
  readonly format: typeof FORMAT;
  readonly version: (typeof VERSIONS)[number];
  /** The release that wrote it. */
  readonly tilec: string;
  /** Of `kernels`, as JSON with no spaces. */
  readonly digest: string;
  /** A launch takes the first variant that fits. */
  readonly kernels: Readonly<Record<string, readonly BundledVariant[]>>;
}
