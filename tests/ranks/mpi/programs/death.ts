/** Rank 1 dies as the argument says, while rank 0 waits for it. */
import * as dist from "tilec/dist";

const [when, how] = process.argv.slice(2);

function die() {
  if (process.env.OMPI_COMM_WORLD_RANK !== "1") return;
  if (how === "throw") throw new Error("the last words");
  if (how === "kill") process.kill(process.pid, "SIGKILL");
  process.exit(Number(how));
}

if (when === "before") {
  die();
  // Open MPI misses an exit with status 0 that comes before any rank has begun to start it.
  if (how === "0") await new Promise((resolve) => setTimeout(resolve, 500));
}
dist.init();
dist.symmetric([4]);
die();
dist.barrier();
console.log("survived");
