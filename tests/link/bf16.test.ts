/** NVSHMEM's reductions of `bf16`, on a GPU that has no such arithmetic. */
import { bf16, compile, kernel, spec } from "tilec";
import * as dist from "tilec/dist";
import { expect, it } from "vitest";
import { errorOf } from "../support/devices.js";
import { hasNvshmem } from "../support/tools.js";

it.runIf(hasNvshmem())("sm_75 refuses them at the reduction's line", () => {
  const summing = kernel((x) => {
    dist.sync();
    dist.allReduce(x, x, "sum");
  });
  const { message } = errorOf(() => compile(summing, { target: "sm_75", args: [spec(bf16, 1)] }));
  expect(message).toMatch(/cannot reduce bf16 on sm_75[^]*dist\.allReduce/);
});
