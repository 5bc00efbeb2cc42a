/** Tells, before any code is generated, whether a call will find a file to link. */
import type { Span } from "../../diagnostics/span.js";
import { withContext } from "../module.js";
import { BitcodeFile } from "./file.js";

/** Gives a test of whether one of some files suits the triple. A file that cannot be read is an error at `span`. */
export function testOfFiles(triple: string): (files: readonly string[], span: Span) => boolean {
  return (paths, span) =>
    withContext((context) =>
      paths.map((path) => new BitcodeFile(context, path, span)).some((file) => !file.triple || file.isBuiltFor(triple)),
    );
}
