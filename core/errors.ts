/** A place in a user's source file. Lines and columns count from 1. */
export interface SourceLocation {
  readonly file: string;
  readonly line: number;
  readonly column: number;
}

export interface ErrorDetails {
  /** What the user can do about it. */
  readonly hint?: string;
  readonly location?: SourceLocation;
  readonly cause?: unknown;
}

/** Every error that tilec raises. `code` is stable across releases; the message is not. */
export class TilecError extends Error {
  override readonly name: string = "TilecError";
  readonly code: string;
  readonly hint?: string;
  readonly location?: SourceLocation;

  constructor(code: string, message: string, { hint, location, cause }: ErrorDetails = {}) {
    super(hint === undefined ? message : `${message}\nhint: ${hint}`, cause === undefined ? undefined : { cause });
    this.code = code;
    this.hint = hint;
    this.location = location;
  }
}

/** A broken invariant of tilec itself, never a user's mistake. */
export function internalError(message: string): TilecError {
  return new TilecError("internal", `internal error: ${message}`, {
    hint: "this is a bug in tilec; please report it with the kernel that caused it",
  });
}

/** Closes an exhaustive switch. */
export function unreachable(value: never): never {
  const { kind } = Object(value) as { kind?: unknown };
  throw internalError(`unhandled case ${String(kind ?? value)}`);
}
