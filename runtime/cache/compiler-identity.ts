import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { llvmFingerprint } from "../../compiler/llvm/index.js";
import { packageRoot, packageVersion } from "../../core/package.js";
import { once } from "../checks.js";

/** A checkout changes without changing its version, so the files that are running count too. */
function buildStamp(): number {
  const self = fileURLToPath(import.meta.url);
  const sourcesIn = (name: string): string[] => {
    const folder = join(packageRoot(), name);
    return readdirSync(folder, { recursive: true, encoding: "utf8" }).map((path) => join(folder, path));
  };
  const files = self.endsWith(".ts") ? ["core", "compiler"].flatMap(sourcesIn) : isInstalled(self) ? [] : [self];
  return Math.max(0, ...files.map((path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0));
}

const isInstalled = (path: string): boolean => /[\\/]node_modules[\\/]tilec[\\/]/.test(path);

/** Differs between any two compilers that could give different code. It loads neither TypeScript nor LLVM. */
export const compilerIdentity = once(() => [packageVersion(), buildStamp(), llvmFingerprint()]);
