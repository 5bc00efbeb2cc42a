/** Runs the kernels that nvcc has made from library.cu. Each rank exports what it has got. */
import { readFileSync } from "node:fs";
import { f32, i32, i8, loadModule, u64, zeros } from "tilec";
import * as dist from "tilec/dist";

dist.init();
const module = loadModule(readFileSync(new URL("./library.ptx", import.meta.url), "utf8"));
const words = (count: number) => dist.symmetric([count], { dtype: u64 });

const ring = zeros([66], { dtype: i32 });
module.launch("ring", { grid: [1], block: [64] }, [dist.symmetric([128], { dtype: i32 }), words(1), ring]);
const collectives = zeros([31], { dtype: f32 });
module.launch("collectives", { grid: [1], block: [64] }, [dist.symmetric([6, 64]), collectives]);
const atomics = zeros([4], { dtype: i32 });
module.launch("atomics", { grid: [1], block: [1] }, [words(4), dist.symmetric([1], { dtype: i8 }), atomics]);

export default { ring: [...ring.toArray()], collectives: [...collectives.toArray()], atomics: [...atomics.toArray()] };
dist.finalize();
