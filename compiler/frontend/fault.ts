import { TilecError } from "../../core/errors.js";
import { kernelError, type Advice, type Span } from "../diagnostics/index.js";

/**
 * A mistake in a kernel, not yet located. Finding the source is slow, and a loop may still make the fault go away by
 * unrolling, so it becomes a `TilecError` only when it leaves the frontend.
 */
export class Fault extends Error {
  constructor(
    readonly code: string,
    message: string,
    readonly span: Span,
    readonly advice: Advice,
    /** Whether it might not arise if the loops around it were unrolled. */
    readonly wantsConstant = false,
  ) {
    super(message);
  }
}

/** An array was indexed by a loop's counter, which works at run time too, but better if the loop is unrolled. */
export class UnrollRequest extends Fault {
  constructor(
    span: Span,
    /** The most trips that are worth unrolling. */
    readonly trips: number,
  ) {
    super("not-constant", "this index must be known at compile time", span, {}, true);
  }
}

const isStackOverflow = (error: unknown): boolean => /Maximum call stack/.test(String((error as Error)?.message));

/** Runs the frontend. `here` tells where it has got to. */
export function reportingFaults<T>(here: () => Span, run: () => T): T {
  try {
    return run();
  } catch (error) {
    if (error instanceof Fault) throw kernelError(error.code, error.message, error.span, error.advice);
    if (error instanceof TilecError || !isStackOverflow(error)) throw error;
    throw kernelError("nesting-limit", "the kernel is nested too deeply to compile", here(), {
      hint: "split long expressions into several statements, and use loops in place of recursion",
    });
  }
}
