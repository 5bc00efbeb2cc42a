/** Starts a job on NVSHMEM. */
import { startMpi } from "../mpi/session.js";
import type { Engine } from "../engine.js";
import { checkEnvironment, joinJob, makeId, type Invitation } from "./bootstrap.js";
import type { CudaDevice } from "./card.js";
import { NvshmemEngine } from "./engine.js";
import { loadNvshmem } from "./library.js";
import { watchNeighbours } from "./watch.js";

/** Open MPI's `mpirun` sets the first, and other launchers that MPI can work with set one of the others. */
const isLaunched = (): boolean => ["OMPI_COMM_WORLD_SIZE", "PMIX_RANK", "PMI_SIZE"].some((name) => process.env[name]);

/** With no invitation and no launcher, the world is this process alone, which needs no MPI. */
export function openNvshmem(device: CudaDevice, invitation: Invitation | undefined): Engine {
  const library = loadNvshmem();
  checkEnvironment();
  if (invitation || !isLaunched()) {
    device.driver.context.enter();
    joinJob(library, invitation ?? { id: makeId(library), rank: 0, size: 1 });
    return new NvshmemEngine(library, device, watchNeighbours);
  }
  const session = startMpi();
  device.driver.context.enter();
  joinJob(library, session.world);
  return new NvshmemEngine(library, device, () => ({
    end(finalize) {
      finalize();
      session.finalize();
    },
    abort: (status) => session.abort(status),
  }));
}
