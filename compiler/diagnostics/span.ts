/** A function as the running program holds it. */
export interface SourceFunction {
  /** The function itself, from which its file can be found. */
  readonly fn: object;
  /** What messages call it. */
  readonly name: string;
  /** `fn.toString()`. */
  readonly text: string;
}

/**
 * A range of a function's text. Spans stay offsets, because finding the place in the `.ts` file is slow,
 * and only a diagnostic or line information needs it.
 */
export interface Span {
  /** The function whose text it lies in. */
  readonly source: SourceFunction;
  /** The offset in `source.text` of its first character. */
  readonly start: number;
  /** The offset just past its last character. */
  readonly end: number;
  /** The call through which `source` was inlined. */
  readonly caller?: Span;
}
