import { chmodSync, existsSync } from "node:fs";
import { join } from "node:path";
import { afterEach, describe, expect, it, vi } from "vitest";
import { packageRoot } from "../../core/package.js";
import { findTool, requireTool, runTool } from "../../core/tools.js";
import { scratchFolder } from "../support/scratch.js";

function folderOfPrograms(scripts: Record<string, string>): string {
  const folder = scratchFolder(scripts);
  for (const name of Object.keys(scripts)) chmodSync(join(folder, name), 0o755);
  return folder;
}

afterEach(() => vi.unstubAllEnvs());

describe.skipIf(process.platform === "win32")("finding tools", () => {
  it("prefers a recent versioned LLVM tool to the plain name", () => {
    const folder = folderOfPrograms({ "llvm-demo": "", "llvm-demo-14": "", "llvm-demo-19": "", "llvm-demo-22": "" });
    vi.stubEnv("PATH", folder);
    expect(findTool("llvm-demo")).toBe(join(folder, "llvm-demo-22"));
  });

  it("takes the environment's word, and says so when that is wrong", () => {
    vi.stubEnv("TILEC_CLANGXX", process.execPath);
    expect(findTool("clang++")).toBe(process.execPath);
    vi.stubEnv("TILEC_CLANGXX", "/nowhere/clang++");
    expect(() => requireTool("clang++")).toThrow(/TILEC_CLANGXX is set to \/nowhere\/clang\+\+/);
  });

  it("passes on what a failing tool printed", () => {
    vi.stubEnv("PATH", folderOfPrograms({ grumpy: "#!/bin/sh\necho no good >&2\nexit 3\n" }));
    expect(() => runTool("grumpy", [])).toThrow("grumpy failed: no good");
  });
});

it("finds the package's root", () => {
  expect(existsSync(join(packageRoot(), "core", "package.ts"))).toBe(true);
});
