import { TilecError } from "../../core/errors.js";
import { READ_ONLY_HINT } from "../tensor/storage.js";
import type { TensorView } from "../tensor/view.js";
import type { Executable } from "./executable.js";

/** Refuses a launch whose kernel may write a read-only tensor. */
export function checkWritable({ layout, written }: Executable, args: readonly unknown[]): void {
  const slots = layout.slotsOf(args);
  for (let i = 0; i < written.length; i++) {
    if (!(slots[written[i]] as TensorView).storage.isReadOnly) continue;
    throw new TilecError("read-only", `the kernel writes to ${layout.describe(written[i])}, which is read-only`, {
      hint: READ_ONLY_HINT,
    });
  }
}
