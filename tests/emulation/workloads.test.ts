import { describe, it } from "vitest";
import { hasTools } from "../support/tools.js";
import { checkWorkload, WORKLOADS } from "./workloads.js";

/** The drivers' tests run all the workloads as gfx942 and as Metal. These are the other families of matrix instructions. */
describe.runIf(hasTools("clang")).each(["gfx950", "gfx1100", "gfx1201"])("sim:%s", (target) => {
  it("runs attention", () => checkWorkload(`sim:${target}`, WORKLOADS.attention));
});
