/** AMD's shorter ways to some results. */
import type { ThreadBuilder } from "../../thread/builder.js";
import type { Idioms } from "../../thread/idioms.js";
import type { Register } from "../../thread/ir.js";

/**
 * `v_fma_mix_f32` widens its `f16` operands itself, and no addition does. So `sum + f32(x)` takes one instruction in
 * place of two as `fma(f32(x), 1, sum)`, which rounds in the same way.
 */
export function amdIdioms(b: ThreadBuilder): Idioms {
  function isWidened(value: Register): boolean {
    const definition = b.definitionOf(value);
    return definition?.kind === "map" && definition.fn === "cast" && definition.args[0].dtype === "f16";
  }
  /** LLVM would turn a product with a plain 1 back into the addition. */
  function hiddenOne(): Register {
    const bits = b.reinterpret(b.constant("f32", 1), "u32");
    return b.reinterpret(b.native("readfirstlane.i32(i32 $0)", [bits], [bits], "pure")[0], "f32");
  }
  return {
    map(dtype, fn, args) {
      const widened = fn === "add" && dtype === "f32" ? args.findIndex(isWidened) : -1;
      return widened < 0 ? undefined : b.map("fma", args[widened], hiddenOne(), args[1 - widened]);
    },
    pack: () => undefined,
  };
}
