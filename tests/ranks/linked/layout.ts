/** The structures that NVSHMEM's device code reads, as the installed headers lay them out. */
import { execFileSync } from "node:child_process";
import { dirname, join } from "node:path";
import { requireNvshmem } from "../../../core/nvshmem.js";
import { packageRoot } from "../../../core/package.js";
import { runTool } from "../../../core/tools.js";
import { scratchFolder } from "../../support/scratch.js";

/** Its bytes as the header's initialiser leaves them, in hexadecimal, and the place of each field that we set. */
type Structure = { readonly initial: string } & Readonly<Record<string, readonly [offset: number, bytes: number]>>;

export interface Layout {
  readonly state: Structure;
  readonly team: Structure;
  readonly [constant: `NVSHMEM${string}`]: number;
}

let known: Layout | undefined;

export function nvshmemLayout(): Layout {
  if (known) return known;
  // The header includes these three, but what we ask of it uses nothing of theirs.
  const folder = scratchFolder({ "cuda_runtime.h": "", "cuda_fp16.h": "", "cuda_bf16.h": "" });
  const headers = join(dirname(requireNvshmem("device")), "..", "include");
  const source = join(packageRoot(), "tests/ranks/linked/layout.cpp");
  const program = join(folder, "layout");
  runTool("clang", ["-x", "c++", "-Wno-narrowing", "-I", folder, "-isystem", headers, source, "-o", program]);
  return (known = JSON.parse(execFileSync(program, { encoding: "utf8" })) as Layout);
}

export function filledIn(structure: Structure, values: Readonly<Record<string, number | boolean>>): Uint8Array {
  const bytes = Uint8Array.from(Buffer.from(structure.initial, "hex"));
  for (const [name, value] of Object.entries(values)) {
    const [offset, size] = structure[name];
    bytes.set(new Uint8Array(BigInt64Array.of(BigInt(value)).buffer, 0, size), offset);
  }
  return bytes;
}
