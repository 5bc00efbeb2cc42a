// One rank of the C side. For each line "FORM BYTES CALLS" of its pipe, it times that many calls of MPI_Allreduce.
// MPI_Init asks for no thread support, with which Open MPI takes no locks.
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

enum { MOST_BYTES = 16 << 20, HUGE_PAGE = 2 << 20 };

static float *filled(int advice, float value) {
  float *values = aligned_alloc(HUGE_PAGE, MOST_BYTES);
  madvise(values, MOST_BYTES, advice);
  for (size_t i = 0; i < MOST_BYTES / sizeof(float); i++) values[i] = value;
  return values;
}

static void repeat(const float *from, float *to, int count, int calls) {
  for (int i = 0; i < calls; i++) MPI_Allreduce(from, to, count, MPI_FLOAT, MPI_SUM, MPI_COMM_WORLD);
}

int main(int argc, char **argv) {
  int rank, bytes, calls;
  char path[4096], form[16];
  MPI_Init(&argc, &argv);
  MPI_Comm_rank(MPI_COMM_WORLD, &rank);
  float *from[] = {filled(MADV_NORMAL, rank + 1), filled(MADV_HUGEPAGE, rank + 1)};
  float *to[] = {filled(MADV_NORMAL, 0), filled(MADV_HUGEPAGE, 0)};
  snprintf(path, sizeof path, "%s.%d", argv[1], rank);
  FILE *requests = fopen(path, "r");
  while (fscanf(requests, "%15s %d %d", form, &bytes, &calls) == 3) {
    int huge = strcmp(form, "huge") == 0;
    int count = bytes / sizeof(float);
    repeat(from[huge], to[huge], count, calls);
    to[huge][count - 1] = 0;
    MPI_Barrier(MPI_COMM_WORLD);
    double start = MPI_Wtime();
    repeat(from[huge], to[huge], count, calls);
    double microseconds = 1e6 * (MPI_Wtime() - start) / calls;
    if (to[huge][count - 1] != 3) MPI_Abort(MPI_COMM_WORLD, 1);
    if (rank == 0) printf("%f\n", microseconds);
    fflush(stdout);
  }
  return MPI_Finalize();
}
