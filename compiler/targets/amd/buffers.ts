/** Loads through a buffer resource, whose range the hardware checks. */
import type { BufferLoad } from "../../gpu/instructions.js";
import type { RegisterType } from "../../thread/ir.js";
import type { Processor } from "./processors.js";

/** The last word of a resource names a format, which these loads ignore but which must be valid. */
const CDNA_FLAGS = 0x27000;
/** RDNA must also be told to check the offset in bytes. */
const RDNA_FLAGS = 0x31027000;
/** An address has 48 bits. Above them in the resource is a stride, which must be 0. */
const HIGH_ADDRESS_MASK = 0xffff;

/** The type of a load of this many bytes, and its name in the intrinsic's. */
function loadedType(bytes: number): readonly [RegisterType, string] {
  if (bytes < 4) return [{ dtype: bytes === 1 ? "u8" : "u16", lanes: 1 }, `i${8 * bytes}`];
  return [{ dtype: "u32", lanes: bytes / 4 }, bytes === 4 ? "i32" : `v${bytes / 4}i32`];
}

export function bufferLoadOf({ waveSize }: Processor): BufferLoad {
  return (b, { base, limit }, offset, bytes) => {
    // A resource is in scalar registers. Where LLVM cannot see that all lanes agree on it, it would loop over them.
    const [low, high, records] = b
      .toWords([base])
      .concat(b.cast(limit, "u32"))
      .map((word) =>
        word.constant === undefined ? b.native("readfirstlane.i32(i32 $0)", [word], [word], "pure")[0] : word,
      );
    const flags = b.constant("u32", waveSize === 64 ? CDNA_FLAGS : RDNA_FLAGS);
    const resource = b.pack([low, b.map("and", high, HIGH_ADDRESS_MASK), records, flags]);
    const [type, name] = loadedType(bytes);
    const call = `raw.buffer.load.${name}(<4 x i32> $0, i32 $1, i32 0, i32 0)`;
    return b.native(call, [resource, offset], [type], "removable")[0];
  };
}
