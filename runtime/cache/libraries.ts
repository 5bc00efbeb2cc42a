/** The libraries of bitcode that a cached kernel was linked with. An entry is stale once one of their files changes. */
import { statSync } from "node:fs";
import type { Library } from "../../compiler/ir/calls.js";
import { rankUseOf } from "../../compiler/ir/rank-use.js";
import type { TileProgram } from "../../compiler/ir/tile.js";
import { walk } from "../../compiler/ir/walk.js";
import { findNvshmem, isLeftOff, LINKED_SETTINGS } from "../../core/nvshmem.js";
import { parseTarget } from "../../core/ptx/requirements.js";

export interface StampedLibrary {
  readonly library: Library;
  readonly stamp: string;
}

/** The time of the last change to the inode counts too, since a copy or an archive may keep the time of modification. */
function stampOfFile(path: string | undefined): string {
  try {
    const { size, mtimeNs, ctimeNs } = statSync(path ?? "", { bigint: true });
    return `${path}:${size}:${mtimeNs}:${ctimeNs}`;
  } catch {
    return "missing";
  }
}

function stampOf(library: Library, target: string): string {
  if (library.kind === "files") return library.files.map(stampOfFile).join();
  const path = findNvshmem("device", parseTarget(target)?.capability);
  return [stampOfFile(path), ...LINKED_SETTINGS.map(isLeftOff)].join();
}

export function stampLibraries(program: TileProgram, target: string, linksNvshmem: boolean): StampedLibrary[] {
  const libraries = new Map<string, Library>();
  walk(program.body, (op) => {
    if (op.kind === "call" && op.callee.library) libraries.set(JSON.stringify(op.callee.library), op.callee.library);
  });
  if (linksNvshmem && parseTarget(target) && rankUseOf(program)) libraries.set("nvshmem", { kind: "nvshmem" });
  return [...libraries.values()].map((library) => ({ library, stamp: stampOf(library, target) }));
}

export const areUnchanged = (libraries: readonly StampedLibrary[], target: string): boolean =>
  libraries.every(({ library, stamp }) => stampOf(library, target) === stamp);
