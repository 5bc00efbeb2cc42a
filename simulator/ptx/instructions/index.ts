import type { PtxTarget } from "../architectures.js";
import { Opcode } from "../translate/opcode.js";
import type { Decoders, Form } from "../translate/program.js";
import { ASYNC_COPY } from "./async-copy.js";
import { ATOMIC } from "./atomic.js";
import { BITS } from "./bits.js";
import { COLLECTIVE } from "./collective.js";
import { COMPARE } from "./compare.js";
import { CONTROL } from "./control.js";
import { CONVERT } from "./convert.js";
import { FLOAT } from "./float.js";
import { INTEGER } from "./integer.js";
import { LAUNCH_CONTROL } from "./launch-control.js";
import { LOAD_STORE } from "./load-store.js";
import { MATRIX_MOVE } from "./matrix-move.js";
import { MBARRIER } from "./mbarrier.js";
import { MMA } from "./mma.js";
import { MOVE } from "./move.js";
import { MULTIMEM } from "./multimem.js";
import { NOTES } from "./notes.js";
import { TCGEN05 } from "./tcgen05/index.js";
import { TENSOR_MAP } from "./tensor-map.js";
import { WGMMA } from "./wgmma.js";
import { WMMA } from "./wmma.js";

const GROUPS: readonly Decoders[] = [
  ...[INTEGER, FLOAT, BITS, COMPARE, CONVERT, MOVE],
  ...[CONTROL, COLLECTIVE, LOAD_STORE, ATOMIC, MULTIMEM, ASYNC_COPY, MBARRIER, TENSOR_MAP, LAUNCH_CONTROL, NOTES],
  ...[MATRIX_MOVE, MMA, WMMA, WGMMA, TCGEN05],
];

/** By target, then by opcode. */
const forms = new Map<string, Map<string, Form>>();

function decode(text: string, target: PtxTarget): Form {
  const opcode = new Opcode(text, target);
  // Integer and float arithmetic share their names.
  const groups = /\.b?f\d/.test(text) ? [FLOAT, ...GROUPS] : GROUPS;
  const decoders = groups.find((group) => Object.hasOwn(group, opcode.name));
  if (decoders === undefined) throw opcode.unsupported("it is not an instruction that the simulator knows");
  const form = decoders[opcode.name](opcode);
  opcode.finish();
  return form;
}

export function findForm(opcode: string, target: PtxTarget): Form {
  let known = forms.get(target.name);
  if (known === undefined) forms.set(target.name, (known = new Map<string, Form>()));
  let form = known.get(opcode);
  if (form === undefined) known.set(opcode, (form = decode(opcode, target)));
  return form;
}
