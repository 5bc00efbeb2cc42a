/** Questions about the file system. */
import { existsSync, statSync } from "node:fs";

/** A link counts as what it leads to. */
export const isFile = (path: string): boolean => existsSync(path) && statSync(path).isFile();
