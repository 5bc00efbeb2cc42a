/** `ld` and `st`, and the fences that order them. */
import { accessBy, manner } from "../checker/access.js";
import { acquireByFence, observe, publish, releaseByFence } from "../checker/flags.js";
import { fenceGlobalProxy } from "../checker/global/order.js";
import { lanesOf } from "../machine/lanes.js";
import type { Warp } from "../machine/warp.js";
import { fromStage, toStage } from "../memory/staging.js";
import { ADDRESSES, resolve, STAGE, STAGE_WORDS, transfer } from "../memory/transfer.js";
import { takeSpace } from "../memory/windows.js";
import type { Opcode } from "../translate/opcode.js";
import type { Decoders, Form } from "../translate/program.js";
import { bitsOf, INTEGERS, UNTYPED, type PtxType } from "../translate/types.js";
import { storeAsync } from "./bulk-copy.js";
import { takeCacheHints, takeScope, takeVector } from "./qualifiers.js";
import { hint } from "./steps.js";
import { tensorMapFence } from "./tensor-map.js";

const TYPES = ["b8", "u8", "s8", ...UNTYPED, "b128", ...INTEGERS, "f32", "f64"] as const;

/** After a strong read, whose results are in the stage. It may be one turn of a spin loop. */
export function notePoll(warp: Warp, mask: number): void {
  let digest = 0;
  for (const lane of lanesOf(mask)) {
    digest = (Math.imul(digest ^ ADDRESSES[lane], 0x01000193) + STAGE[lane * STAGE_WORDS]) | 0;
  }
  warp.notePoll(mask, digest);
}

function accessShape(opcode: Opcode): { type: PtxType; length: number; bytes: number } {
  const length = takeVector(opcode);
  const type = opcode.oneOf(...TYPES);
  const bytes = (length * bitsOf(type)) / 8;
  if (bytes > 32) throw opcode.unsupported("no access is that wide");
  if (bytes === 32) opcode.needs(100);
  return { type, length, bytes };
}

function load(opcode: Opcode): Form {
  const semantics = opcode.optional("weak", "volatile", "relaxed", "acquire") ?? "weak";
  opcode.flag("mmio");
  const scope = takeScope(opcode);
  const isConstant = opcode.flag("const");
  const space = isConstant ? "global" : takeSpace(opcode);
  const readOnly = opcode.flag("nc");
  const skipPolicy = takeCacheHints(opcode);
  const { type, length, bytes } = accessShape(opcode);
  const how = manner({ strong: semantics !== "weak", scope, readOnly });
  return (operands) => {
    const deliver = fromStage(operands.destinations(type, length, "wider"), type);
    const address = operands.address(space, operands.next(), isConstant);
    skipPolicy(operands);
    operands.touches(space, bytes);
    return (warp, mask) => {
      resolve(warp, address);
      transfer(accessBy(warp, "read", how), mask, space, bytes);
      deliver(warp, mask);
      if (!how.strong) return;
      warp.launch.ranks?.noteAtomic(warp, mask, "load", { semantics, scope, space }, bytes);
      observe(warp, mask, { semantics, scope, space });
      notePoll(warp, mask);
    };
  };
}

function store(opcode: Opcode): Form {
  if (opcode.flag("async")) return storeAsync(opcode, accessShape(opcode));
  const semantics = opcode.optional("weak", "volatile", "relaxed", "release") ?? "weak";
  opcode.flag("mmio");
  const scope = takeScope(opcode);
  if (opcode.flag("const")) throw opcode.unsupported("constant memory is read-only");
  const space = takeSpace(opcode);
  const skipPolicy = takeCacheHints(opcode);
  const { type, length, bytes } = accessShape(opcode);
  const how = manner({ strong: semantics !== "weak", scope });
  const isVisible = space !== "local" && space !== "param";
  return (operands) => {
    const address = operands.address(space);
    const gather = toStage(operands.sources(type, length, "wider"), type);
    skipPolicy(operands);
    operands.stores(space, bytes);
    return (warp, mask) => {
      resolve(warp, address);
      gather(warp);
      transfer(accessBy(warp, "write", how), mask, space, bytes);
      if (how.strong) {
        warp.launch.ranks?.noteAtomic(warp, mask, "store", { semantics, scope, space }, bytes);
        publish(warp, mask, { semantics, scope, space });
      }
      if (isVisible) warp.noteStore(mask, space === "shared");
    };
  };
}

function proxyFence(opcode: Opcode): Form {
  const proxy = opcode.oneOf("alias", "async", "async::generic", "tensormap::generic");
  if (proxy !== "alias") opcode.needs(90);
  if (proxy === "tensormap::generic") return tensorMapFence(opcode);
  opcode.ignore(/^(acquire|release|sync_restrict::shared::\w+)$/);
  takeScope(opcode);
  const space = takeSpace(opcode);
  if (!proxy.startsWith("async")) return hint;
  return () => (warp) => {
    if (space !== "global") warp.clock.fenceProxy();
    if (space === "global" || space === "generic") {
      fenceGlobalProxy(warp);
      warp.launch.ranks?.journalOf(warp).noteProxyFence(warp);
    }
    warp.tick();
  };
}

function fence(opcode: Opcode): Form {
  if (opcode.flag("proxy")) return proxyFence(opcode);
  if (opcode.flag("mbarrier_init")) opcode.needs(90);
  const order = opcode.optional("sc", "acq_rel", "acquire", "release");
  opcode.ignore(/^(gl|sync_restrict::shared::\w+)$/);
  const scope = takeScope(opcode);
  return () => (warp, mask) => {
    warp.launch.ranks?.noteFence(warp, mask, scope, order !== "release", order !== "acquire");
    if (order !== "release") acquireByFence(warp, scope);
    if (order !== "acquire") releaseByFence(warp, scope);
  };
}

export const LOAD_STORE: Decoders = {
  ld: load,
  ldu: load,
  st: store,
  fence,
  membar: fence,
  prefetch(opcode) {
    opcode.ignore(/^(L1|L2(::evict_\w+)?|tensormap)$/);
    takeSpace(opcode);
    return hint;
  },
  createpolicy(opcode) {
    opcode.needs(80);
    opcode.ignore(/^(fractional|range|cvt|global|L2(::evict_\w+)?|b64)$/);
    return hint;
  },
};
