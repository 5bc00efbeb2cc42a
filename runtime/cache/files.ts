import { closeSync, fsyncSync, openSync, renameSync, rmSync, writeFileSync } from "node:fs";

export const TEMPORARY_SUFFIX = ".partial";

/**
 * Readers see the old file or the new one, whenever the writer dies. `durable` also holds against a loss of power,
 * which a file with a checksum need not pay for.
 */
export function writeAtomically(path: string, content: string | Uint8Array, { durable = false } = {}): void {
  const temporary = `${path}.${process.pid}.${Math.random().toString(36).slice(2)}${TEMPORARY_SUFFIX}`;
  const file = openSync(temporary, "wx");
  try {
    try {
      writeFileSync(file, content);
      if (durable) fsyncSync(file);
    } finally {
      closeSync(file);
    }
    renameSync(temporary, path);
  } catch (error) {
    rmSync(temporary, { force: true });
    throw error;
  }
}
