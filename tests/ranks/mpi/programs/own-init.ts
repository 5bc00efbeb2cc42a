/** The program starts and ends MPI itself, with no thread support, and runs two jobs in between. */
import koffi from "koffi";
import * as dist from "tilec/dist";
import { checkFirstExample } from "../../programs/collectives.js";

const mpi = koffi.load("libmpi.so.40", { global: true });
mpi.func("int MPI_Init(void *, void *)")(null, null);
for (let job = 0; job < 2; job++) {
  checkFirstExample(dist.init());
  dist.finalize();
}
console.log(`MPI_Finalize gave ${mpi.func("int MPI_Finalize()")()}`);
