/** Takes a fresh clone to where it runs: packages, dist/ and LLVM. Its arguments go to `tilec setup`. */
import { spawnSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { isBuilt, ROOT } from "./stamp.js";

function run(command, args) {
  const shell = process.platform === "win32" && command === "npm";
  return spawnSync(command, args, { cwd: ROOT, stdio: "inherit", shell }).status === 0;
}

const { dependencies, devDependencies } = JSON.parse(readFileSync(join(ROOT, "package.json"), "utf8"));
const installed = Object.keys({ ...dependencies, ...devDependencies }).every((name) =>
  existsSync(join(ROOT, "node_modules", name)),
);

if (!installed && !run("npm", ["ci", "--include=dev", "--no-audit", "--no-fund"])) process.exit(1);
if (!isBuilt() && !run(process.execPath, ["scripts/build.js"])) process.exit(1);
if (!run(process.execPath, ["dist/cli.js", "setup", "--yes", "--quiet", ...process.argv.slice(2)])) {
  console.error("Going on without what could not be installed.");
}
