/** A user's names and strings stay text in the code that is emitted for them. */
import { kernel, launch, tensor, type Tensor } from "tilec";
import * as t from "tilec/lang";
import { afterEach, describe, expect, test, vi } from "vitest";
import { hasLlvm } from "../../compiler/llvm/index.js";
import { available, hasTools } from "../support/tools.js";
import { errorOf } from "./support.js";

const TEXT = '50% "done" \\ %s %d\n*/ }; ret; \u0000 größe 列';
const NAMES = ['a "b" %c; }', "größe列", "9lives", "kernel", "ret", "main", "float", "llvm.trap"];

function awkward(define: Tensor, größe: number) {
  const [ret, $float, threadgroup] = [t.load(define, [0], [2]), größe + 1, t.bid(0)];
  t.store(define, [threadgroup], ret * $float);
  console.log(TEXT, $float);
  t.assert(größe > 0, TEXT);
}

const llvm = available("LLVM", hasLlvm());
const hosted = llvm && hasTools("clang++");

afterEach(() => vi.restoreAllMocks());

describe.each(["ref", ...(llvm ? ["cpu", "sim:sm_80"] : [])])("on %s", (device) => {
  test.each(NAMES)("a kernel called %s", (name) => check(device, name));
});

test.runIf(hosted).each(["sim:gfx942", "sim:metal"])("on %s", (device) => check(device, NAMES[0]));

function check(device: string, name: string): void {
  const log = vi.spyOn(console, "log").mockImplementation(() => undefined);
  const [marked, x] = [kernel(awkward, { name }), tensor([1, 2], { device })];
  launch(marked, [1], [x, 2]);
  expect([...x.toArray()]).toEqual([3, 6]);
  expect(log.mock.calls.map((args) => args.at(-1))).toEqual([`${TEXT} 3`]);
  expect(errorOf(() => (launch(marked, [1], [x, 0]), x.toArray())).message).toContain(TEXT);
}
