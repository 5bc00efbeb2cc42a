/** `npm run fuzz -- DEVICE [COUNT] [FIRST_SEED]`. The campaign uses tilec's insides, so it is bundled with the source. */
import { spawnSync } from "node:child_process";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { bundleScript } from "../../bench/support/bundle.js";
import { packageRoot } from "../../core/package.js";

const folder = join(packageRoot(), "node_modules", ".cache", "tilec", `fuzz-${process.pid}`);
const script = join(folder, "campaign.mjs");
bundleScript(join(packageRoot(), "tests", "fuzz", "campaign.ts"), script);
process.exitCode = spawnSync(process.execPath, [script, ...process.argv.slice(2)], { stdio: "inherit" }).status ?? 1;
rmSync(folder, { recursive: true, force: true });
