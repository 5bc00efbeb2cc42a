import { launch, zeros } from "tilec";
import { handOver } from "../arch/staged-pipeline.js";
import { check } from "./check.js";

// The CPU has no warps. The simulator runs the PTX, and checks each access for a race.
const device = "sim:sm_90a";
const out = zeros([8], { device });
const ring = zeros([3], { device });

launch(handOver, [1], [out, ring], { constants: { STAGES: 3 } });
check("pipeline", out.toArray(), (i) => i, 0);
