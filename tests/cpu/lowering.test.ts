import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { hostProcessor } from "../../compiler/targets/cpu/processor.js";
import { withLlvm } from "../runtime/support.js";
import { CASES } from "./cases.js";
import { guardAllocations } from "./guard-pages.js";

/** Adding 0 makes the zeros equal: the sign of a sum of zeros depends on its order. */
const contents = (tensors) => tensors.map((each) => each.toArray().map((value) => value + 0));

const expected = new Map();
function onReference(name) {
  if (!expected.has(name)) expected.set(name, contents(CASES[name]("ref")));
  return expected.get(name);
}

const everything = /./;
const variants = [{ disabled: "", chosen: everything }];
if (withLlvm() && hostProcessor().isX86) {
  variants.push(
    { disabled: "avx512f", chosen: everything, vectors: "AVX2" },
    { disabled: "avx", chosen: /ragged|f16|i8|transposes: f32|arithmetic|rows, columns/, vectors: "SSE" },
  );
}

describe.runIf(withLlvm()).each(variants)("with '$disabled' disabled", ({ disabled, chosen, vectors }) => {
  let cases;
  beforeAll(async () => {
    // The target and the device read the variable once.
    vi.stubEnv("TILEC_CPU_DISABLE", disabled);
    vi.resetModules();
    guardAllocations((await import("tilec")).getDevice("cpu"));
    cases = (await import("./cases.js")).CASES;
  });
  afterAll(() => vi.unstubAllEnvs());

  test.runIf(vectors)("no code uses the wider registers", async () => {
    const { compile, f16, getDevice, spec } = await import("tilec");
    const { matmul } = await import("../../examples/matmul.js");
    const { code } = compile(matmul, { target: "cpu", args: [spec(f16, 2), spec(f16, 2), spec(f16, 2)] });
    expect(code).not.toMatch(vectors === "SSE" ? /[yz]mm/ : /zmm/);
    expect(getDevice("cpu").properties.model).toContain(vectors);
  });

  test.each(Object.keys(CASES).filter((name) => chosen.test(name)))("%s", (name) => {
    const wrong = contents(cases[name]("cpu")).flatMap((found, output) => {
      const wanted = onReference(name)[output];
      const at = found.findIndex((value, i) => !Object.is(value, wanted[i]));
      return at < 0 ? [] : [{ output, at, found: found[at], wanted: wanted[at] }];
    });
    expect(wrong).toEqual([]);
  });
});
