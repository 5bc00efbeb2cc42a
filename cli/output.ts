import { mkdirSync } from "node:fs";
import { dirname } from "node:path";
import { TilecError } from "../core/errors.js";
import { replaceFile } from "../core/replace-files.js";
import { isScriptName } from "../core/scripts.js";

/** Runs something that writes at `path`, and turns the system's refusal into a clear error. */
export function writing<Result>(path: string, write: () => Result): Result {
  try {
    return write();
  } catch (cause) {
    const { syscall, message } = cause as NodeJS.ErrnoException;
    if (!syscall) throw cause;
    throw new TilecError("cannot-write", `${path} cannot be written: ${message.replace(/^\w+: |, \w+ '.*$/g, "")}`, {
      cause,
    });
  }
}

/** Writes a file that the user asked for, and the folders above it. */
export function writeOutput(path: string, content: string | Uint8Array): void {
  if (isScriptName(path)) {
    throw new TilecError("bad-output", `the output would go to ${path}, which is the name of a script`, {
      hint: "give it another ending",
    });
  }
  writing(path, () => {
    mkdirSync(dirname(path), { recursive: true });
    replaceFile(path, content);
  });
}
