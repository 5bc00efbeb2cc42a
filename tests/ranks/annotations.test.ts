/** `tilec compile` reads a kernel's annotations from the types in dist/, so this needs a build. */
import { join } from "node:path";
import { expect, it, vi } from "vitest";
import { readAnnotations } from "../../cli/kernels/annotations.js";
import { scratchFolder } from "../support/scratch.js";

it("knows a team's type without reading the whole program, which takes seconds", () => {
  const source = `import { kernel } from "tilec";
import * as dist from "tilec/dist";
export const meet = kernel((team: dist.Team) => dist.barrier({ team }));`;
  const onOpenType = vi.fn(() => true);
  const path = join(scratchFolder({ "meet.ts": source }), "meet.ts");
  const [team] = readAnnotations(path).parametersOf(["meet"], onOpenType)!;
  expect(onOpenType).not.toHaveBeenCalled();
  expect(team.type).toEqual({ kind: "object", parts: ["id", "rank", "size"].map((key) => [key, { kind: "index" }]) });
});
