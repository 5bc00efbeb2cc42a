import { join } from "node:path";
import { expect, it } from "vitest";
import { tilec } from "../support/cli.js";
import { scratchFolder } from "../support/scratch.js";

it("shows both errors when a `using` variable cannot be disposed of after a throw", async () => {
  const script = `using held = { [Symbol.dispose]() { throw new Error("the second"); } };
    throw new Error("the first");`;
  const folder = scratchFolder({ "script.mts": script });
  const { status, stderr } = await tilec(["run", join(folder, "script.mts")]);
  expect(status).toBe(1);
  expect(stderr).toMatch(/^error: the first\n.*script.mts:2:\d+\nnote: .*\nerror: the second\n/);
});
