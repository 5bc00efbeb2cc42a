/** Waiting without starving anything: the other blocks, the other ranks on these cores, or MPI's progress. */
import { COMPARISON_CODES } from "../../../../compiler/targets/cpu/mpi.js";
import type { Comparison } from "../../../../core/ranks/model.js";
import { PAUSE } from "../../../devices/cpu/pool-source.js";
import { FRAME, LAUNCH, NOTICE, state, STATE, WAIT } from "./layout.js";

/** A wait spins for a few microseconds, then yields the core at each turn, and at last sleeps. */
const SPINS = 128;
const YIELD_NANOSECONDS = 2_000_000;
/** The longest sleep grows with the threads, or their waking would take all the cores. */
const LONGEST_SLEEP_MICROSECONDS = 1000;
const SLEEP_MICROSECONDS_EACH = 100;
/** A block recruits after this long for each extra thread, so that a slow peer does not make a thread of every block. */
const RECRUIT_NANOSECONDS = 500;
/** A kernel's own loop around an atomic may be doing work, so it gives way only once in so many trips. */
const POLLS_FOR_A_YIELD = 64;
const PROGRESS_MICROSECONDS = 100;
/** `MPI_ANY_SOURCE`. An `MPI_Status` starts with the source, and is smaller than this. */
const ANY_SOURCE = -1;
const STATUS_BYTES = 64;

const PREDICATES: Readonly<Record<Comparison, string>> = {
  ">=": "uge",
  "==": "eq",
  "!=": "ne",
  ">": "ugt",
  "<": "ult",
  "<=": "ule",
};

/** Leaves in `%holds<n>`, for the last `n`, whether the comparison with the code `%comparison` holds. */
const comparisons = COMPARISON_CODES.map(
  (comparison, code) => `%is${code} = icmp eq i32 %comparison, ${code}
  %test${code} = icmp ${PREDICATES[comparison]} i64 %seen, %value
  %holds${code} = select i1 %is${code}, i1 %test${code}, i1 ${code === 0 ? "false" : `%holds${code - 1}`}`,
).join("\n  ");

export const waitsSource = (arch: string): string => `
define void @tilec_mpi_lock() {
  call i32 @pthread_mutex_lock(ptr ${state})
  ret void
}

define void @tilec_mpi_unlock() {
  call i32 @pthread_mutex_unlock(ptr ${state})
  ret void
}

; MPI serves the puts, gets and atomics of other ranks only while it is being called. Whoever holds the lock is doing so.
; The call that is made here looks for a notice.
define internal void @progress() {
  %found = alloca i32
  %status = alloca [${STATUS_BYTES} x i8], align 8
  %error = call i32 @pthread_mutex_trylock(ptr ${state})
  %locked = icmp eq i32 %error, 0
  br i1 %locked, label %probe, label %done
probe:
  ${STATE.load(state, "noticeComm", "notices")}
  call i32 @MPI_Iprobe(i32 ${ANY_SOURCE}, i32 0, ptr %noticeComm, ptr %found, ptr %status)
  %flag = load i32, ptr %found
  %arrived = icmp ne i32 %flag, 0
  br i1 %arrived, label %receive, label %unlock
receive:
  %source = load i32, ptr %status
  %notice = ${NOTICE.element("%notices", "i32 %source")}
  call i32 @MPI_Recv(ptr %notice, i32 ${NOTICE.bytes}, ptr @ompi_mpi_byte, i32 %source, i32 0, ptr %noticeComm, ptr null)
  br label %unlock
unlock:
  call void @tilec_mpi_unlock()
  br label %done
done:
  ret void
}

; Serves the other ranks while this one computes, or runs JavaScript.
define internal ptr @progress_thread(ptr %running) {
  br label %serve
serve:
  call void @progress()
  call i32 @usleep(i32 ${PROGRESS_MICROSECONDS})
  %flag = load atomic i32, ptr %running monotonic, align 4
  %goesOn = icmp ne i32 %flag, 0
  br i1 %goesOn, label %serve, label %done
done:
  ret ptr null
}

; Starts or stops that thread, unless it is as wanted already.
define void @tilec_mpi_set_progressing(i32 %wanted) {
  %running = ${STATE.at(state, "isProgressing")}
  %thread = ${STATE.at(state, "progressThread")}
  %before = atomicrmw xchg ptr %running, i32 %wanted seq_cst
  %change = sub i32 %wanted, %before
  switch i32 %change, label %done [ i32 1, label %start  i32 -1, label %stop ]
start:
  %error = call i32 @pthread_create(ptr %thread, ptr null, ptr @progress_thread, ptr %running)
  %started = icmp eq i32 %error, 0
  %flag = zext i1 %started to i32
  store atomic i32 %flag, ptr %running seq_cst, align 4
  br label %done
stop:
  %handle = load ptr, ptr %thread
  call i32 @pthread_join(ptr %handle, ptr null)
  br label %done
done:
  ret void
}

; One turn of a wait. Gives how many nanoseconds it has lasted, or 0 while it spins.
define internal i64 @pause(ptr %wait) {
  ${WAIT.load("%wait", "turns")}
  %spins = icmp ult i32 %turns, ${SPINS}
  br i1 %spins, label %spin, label %time
spin:
  %next = add i32 %turns, 1
  ${WAIT.store("%wait", { turns: "%next" })}
  call void asm sideeffect "${PAUSE[arch] ?? ""}", ""()
  ret i64 0
time:
  %now = call i64 @nanoseconds()
  ${WAIT.load("%wait", "since")}
  %isFirst = icmp eq i64 %since, 0
  %start = select i1 %isFirst, i64 %now, i64 %since
  ${WAIT.store("%wait", { since: "%start" })}
  %waited = sub i64 %now, %start
  %frame = call ptr @frame()
  ${FRAME.load("%frame", "launch")}
  %extraAt = ${LAUNCH.at("%launch", "extraThreads")}
  %extra = load atomic i32, ptr %extraAt monotonic, align 4
  %threads = zext i32 %extra to i64
  %patience = mul i64 %threads, ${RECRUIT_NANOSECONDS}
  %recruits = icmp uge i64 %waited, %patience
  br i1 %recruits, label %recruit, label %serve
recruit:
  call void @recruit(ptr %frame)
  br label %serve
serve:
  call void @progress()
  %brief = icmp ult i64 %waited, ${YIELD_NANOSECONDS}
  br i1 %brief, label %yield, label %sleep
yield:
  call i32 @sched_yield()
  ret i64 %waited
sleep:
  ; Sleeping for a 32nd of the time so far makes the wait at most that much longer.
  %share = udiv i64 %waited, 32000
  %allowance = mul i64 %threads, ${SLEEP_MICROSECONDS_EACH}
  %longest = add i64 %allowance, ${LONGEST_SLEEP_MICROSECONDS}
  %capped = call i64 @llvm.umin.i64(i64 %share, i64 %longest)
  %microseconds = trunc i64 %capped to i32
  call i32 @usleep(i32 %microseconds)
  ret i64 %waited
}

; What a block waits for may never come once another has failed.
define internal void @leave_if_failed() {
  %frame = call ptr @frame()
  %failed = call i1 @has_failed(ptr %frame)
  br i1 %failed, label %leave, label %done
leave:
  call void @leave()
  unreachable
done:
  ret void
}

define i64 @tilec_mpi_wait(ptr %flag, i32 %comparison, i64 %value, i32 %site) {
  %wait = alloca [${WAIT.bytes} x i8], align 8
  store [${WAIT.bytes / 8} x i64] zeroinitializer, ptr %wait
  ${WAIT.store("%wait", { site: "%site", flag: "%flag", comparison: "%comparison", wanted: "%value" })}
  br label %look
look:
  %seen = load atomic i64, ptr %flag acquire, align 8
  ${comparisons}
  br i1 %holds${COMPARISON_CODES.length - 1}, label %done, label %pause
pause:
  call void @leave_if_failed()
  %waited = call i64 @pause(ptr %wait)
  %isLong = call i1 @is_long(i64 %waited)
  br i1 %isLong, label %watch, label %look
watch:
  call void @watch(ptr %wait)
  br label %look
done:
  call void @end_wait(ptr %wait)
  ret i64 %seen
}

; Comes before each atomic in a loop that may be a wait of the kernel's own.
define void @tilec_mpi_poll() {
  %frame = call ptr @frame()
  ${FRAME.load("%frame", "polls")}
  %next = add i32 %polls, 1
  ${FRAME.store("%frame", { polls: "%next" })}
  %phase = urem i32 %next, ${POLLS_FOR_A_YIELD}
  %yields = icmp eq i32 %phase, 0
  br i1 %yields, label %yield, label %done
yield:
  call void @leave_if_failed()
  call void @recruit(ptr %frame)
  call void @progress()
  call i32 @sched_yield()
  br label %done
done:
  ret void
}

define internal i1 @is_complete(ptr %request) {
  %flag = alloca i32
  call void @tilec_mpi_lock()
  call i32 @MPI_Test(ptr %request, ptr %flag, ptr null)
  call void @tilec_mpi_unlock()
  %value = load i32, ptr %flag
  %complete = icmp ne i32 %value, 0
  ret i1 %complete
}
`;
