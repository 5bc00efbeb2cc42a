/** What `--emit` can ask for, and which targets have it. */
import { TilecError } from "../../core/errors.js";

interface Kind {
  readonly extension: string;
  /** Matches the names of the targets that have it. */
  readonly targets: RegExp;
  /** The target to use when none is named. */
  readonly defaultTarget?: string;
  readonly isAssembly?: boolean;
  readonly isBinary?: boolean;
}

export const DEFAULT_TARGET = "sm_80";

const KINDS = {
  tile: { extension: ".tile", targets: /./ },
  block: { extension: ".block", targets: /^(?!cpu$)/ },
  thread: { extension: ".thread", targets: /^(?!cpu$)/ },
  llvm: { extension: ".ll", targets: /^(?!metal$)/ },
  ptx: { extension: ".ptx", targets: /^sm_/, isAssembly: true },
  cubin: { extension: ".cubin", targets: /^sm_/, isBinary: true },
  amdgcn: { extension: ".amdgcn", targets: /^gfx/, defaultTarget: "gfx942", isAssembly: true },
  hsaco: { extension: ".hsaco", targets: /^gfx/, defaultTarget: "gfx942", isBinary: true },
  msl: { extension: ".metal", targets: /^metal$/, defaultTarget: "metal", isAssembly: true },
  asm: { extension: ".s", targets: /^cpu$/, defaultTarget: "cpu", isAssembly: true },
  object: { extension: ".o", targets: /^cpu$/, defaultTarget: "cpu", isBinary: true },
} satisfies Record<string, Kind>;

export type EmitKind = keyof typeof KINDS;

export const EMIT_KINDS = Object.keys(KINDS) as EmitKind[];

export const kindOf = (kind: EmitKind): Kind => KINDS[kind];

const kindsFor = (target: string): EmitKind[] => EMIT_KINDS.filter((kind) => KINDS[kind].targets.test(target));

export const assemblyKind = (target: string): EmitKind =>
  kindsFor(target).find((kind) => kindOf(kind).isAssembly) ?? "asm";

export function checkKind(kind: EmitKind, target: string): EmitKind {
  if (kindsFor(target).includes(kind)) return kind;
  throw new TilecError("bad-emit", `the target ${target} has no ${kind} output`, {
    hint: `for ${target}, --emit takes ${kindsFor(target).join(", ")}`,
  });
}
