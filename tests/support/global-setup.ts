import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** Gives each run its own cache and temporary folder, so that tests never see or touch the user's. */
export default function setup(): () => void {
  const scratch = mkdtempSync(join(tmpdir(), "tilec-test-"));
  process.env.TILEC_TEST_SCRATCH = scratch;
  process.env.TILEC_CACHE_DIR = join(scratch, "cache");
  delete process.env.TILEC_DEVICE;
  return () => rmSync(scratch, { recursive: true, force: true });
}
