/** The scopes that variables live in, and the inlined calls that the scopes belong to. */
import type { SourceFunction, Span } from "../../diagnostics/span.js";
import type { Cell } from "./cells.js";
import type { Captured, Closure, Term } from "./terms.js";

/** A statement that `break` or `continue` can leave. Each jump is a flag, which may become a run-time value. */
export interface JumpTarget {
  readonly kind: "loop" | "switch" | "label";
  readonly labels: readonly string[];
  readonly broke: Cell;
  readonly continued: Cell;
}

/** One inlined call. */
export interface Frame {
  readonly source: SourceFunction;
  readonly caller?: Span;
  readonly returned: Cell;
  readonly result: Cell;
  /** The jump targets around the current statement, outermost first. */
  readonly targets: JumpTarget[];
}

export interface Variable extends Cell {
  readonly constant: boolean;
}

/** What `super` means in a method or a constructor. */
export interface Method {
  readonly fn: Closure | Captured;
  /** Runs the base class's constructor, and then sets this class's fields. */
  readonly superCall?: (args: readonly Term[]) => void;
}

export class Scope {
  /** `undefined` for a variable whose declaration has not been reached. */
  readonly variables = new Map<string, Variable | undefined>();
  method?: Method;

  constructor(
    readonly frame: Frame,
    /** Outside the outermost scope are the variables that a function of the running program captured. */
    readonly parent: Scope | Captured,
  ) {}

  child(): Scope {
    return new Scope(this.frame, this);
  }

  /** The scope that declares the variable, or the function that captured it. */
  owner(name: string): Scope | Captured {
    if (this.variables.has(name)) return this;
    return this.parent instanceof Scope ? this.parent.owner(name) : this.parent;
  }

  enclosingMethod(): Method | undefined {
    return this.method ?? (this.parent instanceof Scope ? this.parent.enclosingMethod() : undefined);
  }
}
