/** What the native functions take from the C library and from MPI, and the little that the host needs of C. */
import { CACHE_LINE } from "../../../../compiler/cpu/processor.js";
import { CLOCK_SOURCE } from "../../../devices/cpu/pool-source.js";
import { state, STATE } from "./layout.js";

export const systemSource = (): string => `
declare i32 @_setjmp(ptr) returns_twice
declare void @_longjmp(ptr, i32) noreturn
declare i32 @clock_gettime(i32, ptr)
declare void @free(ptr)
declare ptr @memcpy(ptr, ptr, i64)
declare ptr @memmove(ptr, ptr, i64)
declare ptr @memset(ptr, i32, i64)
declare i32 @posix_memalign(ptr, i64, i64)
declare i32 @pthread_create(ptr, ptr, ptr, ptr)
declare i32 @pthread_detach(ptr)
declare ptr @pthread_getspecific(i64)
declare i32 @pthread_join(ptr, ptr)
declare i32 @pthread_key_create(ptr, ptr)
declare i32 @pthread_mutex_init(ptr, ptr)
declare i32 @pthread_mutex_lock(ptr)
declare i32 @pthread_mutex_trylock(ptr)
declare i32 @pthread_mutex_unlock(ptr)
declare i32 @pthread_setspecific(i64, ptr)
declare i32 @sched_yield()
declare i32 @usleep(i32)

declare void @llvm.memcpy.p0.p0.i64(ptr, ptr, i64, i1)
declare void @llvm.prefetch.p0(ptr, i32, i32, i32)
declare i32 @llvm.smax.i32(i32, i32)
declare i64 @llvm.umax.i64(i64, i64)
declare i64 @llvm.umin.i64(i64, i64)
declare i64 @llvm.vector.reduce.mul.v3i64(<3 x i64>)

; An error in any of these ends the job, with MPI's own message.
declare i32 @MPI_Compare_and_swap(ptr, ptr, ptr, ptr, i32, i64, ptr)
declare i32 @MPI_Fetch_and_op(ptr, ptr, ptr, i32, i64, ptr, ptr)
declare i32 @MPI_Get(ptr, i32, ptr, i32, i64, i32, ptr, ptr)
declare i32 @MPI_Iprobe(i32, i32, ptr, ptr, ptr)
declare i32 @MPI_Isend(ptr, i32, ptr, i32, i32, ptr, ptr)
declare i32 @MPI_Put(ptr, i32, ptr, i32, i64, i32, ptr, ptr)
declare i32 @MPI_Recv(ptr, i32, ptr, i32, i32, ptr, ptr)
declare i32 @MPI_Request_free(ptr)
declare i32 @MPI_Test(ptr, ptr, ptr)
declare i32 @MPI_Type_commit(ptr)
declare i32 @MPI_Type_contiguous(i32, ptr, ptr)
declare i32 @MPI_Type_create_resized(ptr, i64, i64, ptr)
declare i32 @MPI_Type_free(ptr)
declare i32 @MPI_Win_flush(i32, ptr)
declare i32 @MPI_Win_flush_all(ptr)
declare i32 @MPI_Win_flush_local(i32, ptr)
@ompi_mpi_byte = external global i8
@ompi_mpi_uint32_t = external global i8
@ompi_mpi_uint64_t = external global i8

${state} = internal global [${STATE.bytes} x i8] zeroinitializer, align ${CACHE_LINE}
${CLOCK_SOURCE}

; It is called once in a process, and gives the state.
define ptr @tilec_mpi_start() {
  %key = ${STATE.at(state, "key")}
  call i32 @pthread_key_create(ptr %key, ptr null)
  call i32 @pthread_mutex_init(ptr ${state}, ptr null)
  ret ptr ${state}
}

; On a cache line, or null.
define ptr @tilec_mpi_allocate(i64 %bytes) noinline {
  %memoryAt = alloca ptr
  store ptr null, ptr %memoryAt
  call i32 @posix_memalign(ptr %memoryAt, i64 ${CACHE_LINE}, i64 %bytes)
  %memory = load ptr, ptr %memoryAt
  ret ptr %memory
}

define void @tilec_mpi_free(ptr %memory) {
  call void @free(ptr %memory)
  ret void
}

define void @tilec_mpi_move(ptr %to, ptr %from, i64 %bytes) {
  call ptr @memmove(ptr %to, ptr %from, i64 %bytes)
  ret void
}

define void @tilec_mpi_clear(ptr %memory, i64 %bytes) {
  call ptr @memset(ptr %memory, i32 0, i64 %bytes)
  ret void
}
`;
