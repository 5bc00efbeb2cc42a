/** A function as the running program holds it. */
export interface SourceFunction {
  readonly fn: object;
  readonly name: string;
  /** `fn.toString()`. */
  readonly text: string;
}

/**
 * A range of a function's text. Spans stay offsets, because finding the place in the `.ts` file is slow,
 * and only a diagnostic or line information needs it.
 */
export interface Span {
  readonly source: SourceFunction;
  readonly start: number;
  readonly end: number;
  /** The call through which `source` was inlined. */
  readonly caller?: Span;
}
