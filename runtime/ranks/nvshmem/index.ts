/** Starts a job on NVSHMEM. */
import type { Engine } from "../engine.js";
import { isUnderLauncher, startMpi } from "../mpi/session.js";
import { checkEnvironment, joinJob, makeId, type Invitation } from "./bootstrap.js";
import type { CudaDevice } from "./card.js";
import { NvshmemEngine } from "./engine.js";
import { loadNvshmem } from "./library.js";
import { watchNeighbours } from "./watch.js";

/** With no invitation and no launcher, the world is this process alone, which needs no MPI. */
export function openNvshmem(device: CudaDevice, invitation: Invitation | undefined): Engine {
  const library = loadNvshmem();
  checkEnvironment();
  if (invitation || !isUnderLauncher()) {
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
