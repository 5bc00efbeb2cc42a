/** Values as an error's message shows them. */
import { inspect, type InspectOptions } from "node:util";

let isDescribing = false;

/** Whether a value is being inspected for a message. A tensor then neither waits for its device nor shows elements. */
export const isForMessage = (): boolean => isDescribing;

/** As `util.inspect`, but each tensor in `value` shows only its dtype, shape and device. */
export function inspectForMessage(value: unknown, options: InspectOptions = {}): string {
  const outer = isDescribing;
  isDescribing = true;
  try {
    return inspect(value, options);
  } finally {
    isDescribing = outer;
  }
}
