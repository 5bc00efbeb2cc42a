/**
 * Compiled kernels on disk. The key holds what is known before tracing. What a trace read on its way (helpers,
 * captured values) is in the entry's fingerprint, and is checked against the running program.
 *
 * Kernels from one factory share a key, so their entries form a tree. Where an entry's fingerprint does not hold, the
 * first read that differs, and what it gives now, name the next place to look. A look-up therefore reads one entry for
 * each captured value that has varied, however many values it has had.
 */
import type { CompiledKernel } from "../../compiler/artifact.js";
import { reportWarnings, type Span } from "../../compiler/diagnostics/index.js";
import { Captures } from "../../compiler/frontend/captures.js";
import { trace } from "../../compiler/frontend/index.js";
import type { Constants, Fingerprint, TraceRequest, TracedProgram } from "../../compiler/frontend/index.js";
import { kernelName, type KernelDefinition } from "../../compiler/api/kernel.js";
import { compileProgram } from "../../compiler/compile.js";
import type { Signature } from "../../compiler/signature.js";
import { withCompileLock } from "../../core/compile-lock.js";
import { once } from "../checks.js";
import type { Device } from "../devices/device.js";
import { compilerIdentity } from "./compiler-identity.js";
import { defaultsIfKnown, restoreDefaults, storeDefaults, type StoredDefaults } from "./defaults.js";
import { areUnchanged, stampLibraries, type StampedLibrary } from "./libraries.js";
import { digest, findEntry, writeEntry, type EntryLabel } from "./store.js";
import { encodeConstants } from "./values.js";
import { restoreWarnings, storeWarnings, type StoredWarning } from "./warnings.js";

/** Part of the key, so that an entry of another form is never read. */
const ENTRY_FORMAT = 4;

interface KernelEntry extends EntryLabel {
  readonly fingerprint: Fingerprint;
  readonly signature: Signature;
  readonly compiled: Omit<CompiledKernel, "binary" | "spans">;
  readonly binary?: string;
  readonly defaults?: StoredDefaults;
  readonly warnings: readonly StoredWarning[];
  readonly libraries: readonly StampedLibrary[];
}

export interface CachedKernel {
  readonly kernel: CompiledKernel;
  /** That of the request, with what the kernel declares. */
  readonly signature: Signature;
  readonly captures: Captures;
  /** Those of the constants that were not given, where they are known without the parser. */
  readonly defaults?: Constants;
}

type Request = Required<TraceRequest>;

export const sourceOf = ({ fn }: KernelDefinition): string => Function.prototype.toString.call(fn);

/** A simulator supplies NVSHMEM's functions itself. */
const linksNvshmem = ({ properties }: Device): boolean => properties.isHardware;

const compileFor = (program: TracedProgram, device: Device): CompiledKernel =>
  compileProgram(program, device.target, {
    lineInfo: device.wantsSpans && "spans",
    linksNvshmem: linksNvshmem(device),
  });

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

function rootKey(definition: KernelDefinition, request: Request, device: Device): string {
  const { target, codeVariant, wantsSpans } = device;
  const { signature, options, constants } = request;
  const what = [
    kernelName(definition),
    sourceOf(definition),
    definition.parameters,
    signature,
    encodeConstants({ options, constants }),
  ];
  return digest(
    JSON.stringify([ENTRY_FORMAT, compilerIdentity(), target, codeVariant, wantsSpans, linksNvshmem(device), what]),
  );
}

function compileAndStore(definition: KernelDefinition, request: Request, device: Device, key: string): CachedKernel {
  const program = trace(definition, request);
  const { fingerprint, signature, captures } = program;
  // They are stamped first, so that a file which changes during the compilation makes the entry stale.
  const libraries = stampLibraries(program, device.target, linksNvshmem(device));
  const kernel = compileFor(program, device);
  const defaults = defaultsIfKnown(definition, request);
  // An assertion's message holds its line, which an edit elsewhere in the file moves unseen.
  if (kernel.logSites.every(({ location }) => location === undefined)) {
    const entry: KernelEntry = {
      kernel: kernelName(definition),
      target: device.target,
      fingerprint,
      signature,
      compiled: { ...kernel, binary: undefined, spans: undefined } as KernelEntry["compiled"],
      binary: kernel.binary && Buffer.from(kernel.binary).toString("base64"),
      defaults: defaults && storeDefaults(defaults, captures),
      warnings: storeWarnings(program.warnings, captures),
      libraries,
    };
    writeEntry("kernels", key, digest(""), entry);
  }
  return { kernel, signature, captures, defaults };
}

export function compileCached(definition: KernelDefinition, request: Request, device: Device): CachedKernel {
  for (let key = rootKey(definition, request, device); ;) {
    const find = () => findEntry<KernelEntry>("kernels", key, () => true);
    // Another simulated rank may have compiled it while this one waited for the lock.
    const entry = find() ?? withCompileLock(() => find() ?? compileAndStore(definition, request, device, key));
    if (!("compiled" in entry)) return entry;
    const captures = new Captures(definition, request.constants);
    const mismatch = captures.repeat(entry.fingerprint);
    if (mismatch) {
      key = digest(JSON.stringify([key, mismatch]));
      continue;
    }
    if (!areUnchanged(entry.libraries, device.target)) return compileAndStore(definition, request, device, key);
    reportWarnings(restoreWarnings(entry.warnings, captures));
    captures.fix();
    const recompile = device.wantsSpans ? () => compileFor(trace(definition, request), device) : undefined;
    const defaults = entry.defaults && restoreDefaults(entry.defaults, captures);
    return { kernel: restoreKernel(entry, recompile), signature: entry.signature, captures, defaults };
  }
}
