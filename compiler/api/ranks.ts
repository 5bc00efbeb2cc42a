/** The types of `tilec/dist` that kernels and the host share. */
import type { Scope } from "../../core/ranks/model.js";

/** Some of the job's ranks. It is a plain object, so a kernel can take it as an argument or capture it. */
export interface Team {
  /** The handle by which the library knows it on this rank, or -1 if this rank is not in it. */
  readonly id: number;
  /** This rank's place in it, from 0, or -1 if this rank is not in it. */
  readonly rank: number;
  /** How many ranks it has, or -1 if this rank is not in it. */
  readonly size: number;
}

/** The option that every operation on ranks takes. */
export interface TeamOptions {
  /** The team, or its `id`, within which ranks count. The default is the world. */
  readonly team?: Team | number;
}

/** The options of an operation that several threads can share. */
export interface ScopeOptions extends TeamOptions {
  /** The threads that make the call. The default is `block`. It changes no result, and means nothing on the host. */
  readonly scope?: Scope;
}
