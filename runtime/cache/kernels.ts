/**
 * Compiled kernels on disk. The key holds what is known before tracing. What a trace read on its way (helpers,
 * captured values) is in the entry's fingerprint, and is checked against the running program.
 */
import type { CompiledKernel } from "../../compiler/artifact.js";
import type { Span } from "../../compiler/diagnostics/span.js";
import { fingerprintHolds, trace } from "../../compiler/frontend/index.js";
import type { Constants, Fingerprint, TraceRequest } from "../../compiler/frontend/index.js";
import { kernelName, type KernelDefinition } from "../../compiler/language/kernel.js";
import { compileProgram } from "../../compiler/pipeline.js";
import { TilecError } from "../../core/errors.js";
import { once } from "../checks.js";
import type { Device } from "../devices/device.js";
import { compilerIdentity } from "./compiler-identity.js";
import { digest, findEntry, writeEntry, type EntryLabel } from "./store.js";
import { decodeConstants, encodeConstants, type StoredConstants } from "./values.js";

interface KernelEntry extends EntryLabel {
  readonly fingerprint: Fingerprint;
  readonly compiled: Omit<CompiledKernel, "binary" | "spans">;
  readonly binary?: string;
  /** Finding the defaults takes the parser, and a grid function needs them. */
  readonly constants?: StoredConstants;
}

export interface CachedKernel {
  readonly kernel: CompiledKernel;
  readonly constants: () => Constants;
}

type Request = Required<TraceRequest>;

export const sourceOf = ({ fn }: KernelDefinition): string => Function.prototype.toString.call(fn);

function compileFor(
  definition: KernelDefinition,
  request: Request,
  device: Device,
): { kernel: CompiledKernel; fingerprint: Fingerprint } {
  const program = trace(definition, request);
  const kernel = compileProgram(program, device.target, device.wantsSpans ? { lineInfo: "spans" } : {});
  return { kernel, fingerprint: program.fingerprint };
}

/** A default may depend on an argument. That is an error only for a grid function, when it asks. */
export function storableConstants(constants: () => Constants): StoredConstants | undefined {
  try {
    return encodeConstants(constants());
  } catch (error) {
    if (error instanceof TilecError) return undefined;
    throw error;
  }
}

/** What could not be stored, such as a function, is worked out only if it is read. */
function restoreConstants(stored: StoredConstants, compute: () => Constants): Constants {
  const constants = decodeConstants(stored);
  for (const [name, value] of Object.entries(constants)) {
    if (value === undefined) Object.defineProperty(constants, name, { get: () => compute()[name] });
  }
  return Object.freeze(constants);
}

/** Spans point into the running program and cannot be stored, so a fault that needs them compiles again. */
function restoreKernel(
  { compiled, binary }: KernelEntry,
  recompile: (() => CompiledKernel) | undefined,
): CompiledKernel {
  const spans = once((): readonly Span[] | undefined => {
    const again = recompile?.();
    return again?.code === compiled.code ? again.spans : undefined;
  });
  const kernel = { ...compiled, binary: binary === undefined ? undefined : Buffer.from(binary, "base64") };
  return Object.defineProperty(kernel, "spans", { get: spans });
}

export function compileCached(
  definition: KernelDefinition,
  request: Request,
  device: Device,
  constants: () => Constants,
): CachedKernel {
  const { target, codeVariant, wantsSpans } = device;
  const { signature, options } = request;
  const what = [
    kernelName(definition),
    sourceOf(definition),
    signature,
    encodeConstants({ options, given: request.constants }),
  ];
  const key = digest(JSON.stringify([compilerIdentity(), target, codeVariant, wantsSpans, what]));
  const holds = (entry: KernelEntry): boolean => fingerprintHolds(definition, request.constants, entry.fingerprint);

  const hit = findEntry("kernels", key, holds);
  if (hit) {
    const recompile = wantsSpans ? () => compileFor(definition, request, device).kernel : undefined;
    const stored = hit.constants;
    return {
      kernel: restoreKernel(hit, recompile),
      constants: stored ? once(() => restoreConstants(stored, constants)) : constants,
    };
  }

  const { kernel, fingerprint } = compileFor(definition, request, device);
  // An assertion's message holds its line, which an edit elsewhere in the file moves unseen.
  if (kernel.logSites.every(({ location }) => location === undefined)) {
    const entry: KernelEntry = {
      kernel: kernelName(definition),
      target,
      fingerprint,
      compiled: { ...kernel, binary: undefined, spans: undefined } as KernelEntry["compiled"],
      binary: kernel.binary && Buffer.from(kernel.binary).toString("base64"),
      constants: storableConstants(constants),
    };
    writeEntry("kernels", key, digest(JSON.stringify(fingerprint)), entry);
  }
  return { kernel, constants };
}
