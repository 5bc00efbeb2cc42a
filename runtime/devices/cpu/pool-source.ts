/**
 * The thread pool, in LLVM IR over POSIX threads, so that installing needs no C compiler and a block never passes
 * through JavaScript.
 *
 * The launching thread publishes a job and starts on it at once. Helpers join if they are awake in time, so a launch
 * never waits for a thread that has not taken a block. An idle helper spins briefly, then sleeps, and at last ends;
 * so a worker thread that is terminated leaves no thread behind.
 */

/** Byte offsets in `%Job`, and its size. */
export const JOB = {
  entry: 0,
  parameters: 8,
  scratchBytes: 16,
  grid: 24,
  threads: 36,
  status: 40,
  hasEnded: 44,
  pool: 48,
  next: 56,
  bytes: 64,
} as const;

export const STATUS = { pending: 0, done: 1, outOfMemory: 2 } as const;

export const HUGE_PAGE = 2 ** 21;
/** As in NumPy. A smaller allocation may hold no whole huge page. */
export const HUGE_PAGES_FROM = 2 * HUGE_PAGE;

/** Long enough to bridge the JavaScript between two launches. Waking a sleeper takes tens of microseconds. */
const SPIN_NANOSECONDS = 200_000;
const RETIRE_SECONDS = 2;
/** A thread takes this share of an even split of the blocks that are left, so the last pieces are small. */
export const PIECES_PER_THREAD = 4;
/** `MADV_HUGEPAGE`, of Linux. */
const HUGE_PAGE_ADVICE = 14;

/** Each field has cache lines of its own, with room for a mutex or a condition variable of any C library. */
const FIELD_BYTES = 128;
const FIELDS = [
  "launchLock", // Held for a whole job. It guards the launching thread's scratch memory too.
  "scratch",
  "job", // Null between jobs.
  "generation", // Counts the jobs published.
  "nextBlock",
  "joined", // Helpers that may be looking at the job.
  "sleepLock",
  "wake",
  "sleeping",
  "helpers",
  "endLock", // It guards `abandoned`, and `hasEnded` of a job in the background.
  "ended",
  "abandoned",
] as const;

const poolFields = FIELDS.map((name, i) => `%${name} = getelementptr i8, ptr %pool, i64 ${i * FIELD_BYTES}`).join(
  "\n  ",
);
const jobField = (name: keyof typeof JOB): string => `getelementptr i8, ptr %current, i64 ${JOB[name]}`;

export const PAUSE: Readonly<Record<string, string | undefined>> = { x64: "pause", arm64: "yield" };

/** It needs a declaration of `clock_gettime`. */
export const CLOCK_SOURCE = `
define internal i64 @nanoseconds() {
  %time = alloca [2 x i64]
  call i32 @clock_gettime(i32 0, ptr %time)
  %both = load [2 x i64], ptr %time
  %seconds = extractvalue [2 x i64] %both, 0
  %fraction = extractvalue [2 x i64] %both, 1
  %whole = mul i64 %seconds, 1000000000
  %now = add i64 %whole, %fraction
  ret i64 %now
}`;

export const poolSource = ({ platform, arch }: Pick<NodeJS.Process, "platform" | "arch">): string => `
declare ptr @calloc(i64, i64)
declare void @free(ptr)
declare i32 @posix_memalign(ptr, i64, i64)
declare i32 @madvise(ptr, i64, i32)
declare i32 @clock_gettime(i32, ptr)
declare i32 @sched_yield()
declare i32 @pthread_create(ptr, ptr, ptr, ptr)
declare i32 @pthread_detach(ptr)
declare i32 @pthread_mutex_init(ptr, ptr)
declare i32 @pthread_mutex_lock(ptr)
declare i32 @pthread_mutex_unlock(ptr)
declare i32 @pthread_cond_init(ptr, ptr)
declare i32 @pthread_cond_broadcast(ptr)
declare i32 @pthread_cond_wait(ptr, ptr)
declare i32 @pthread_cond_timedwait(ptr, ptr, ptr)

define ptr @tilec_pool_create() {
  %pool = call ptr @calloc(i64 ${FIELDS.length}, i64 ${FIELD_BYTES})
  ${poolFields}
  call i32 @pthread_mutex_init(ptr %launchLock, ptr null)
  call i32 @pthread_mutex_init(ptr %sleepLock, ptr null)
  call i32 @pthread_cond_init(ptr %wake, ptr null)
  call i32 @pthread_mutex_init(ptr %endLock, ptr null)
  call i32 @pthread_cond_init(ptr %ended, ptr null)
  ret ptr %pool
}

define void @tilec_prefer_huge_pages(ptr %start, i64 %bytes) {
  ${platform === "linux" ? `call i32 @madvise(ptr %start, i64 %bytes, i32 ${HUGE_PAGE_ADVICE})` : ""}
  ret void
}

${CLOCK_SOURCE}

; One step of a wait that began at %since. False once the wait has lasted too long to go on spinning.
define internal i1 @spin(i64 %since) {
  call void asm sideeffect "${PAUSE[arch] ?? ""}", ""()
  %now = call i64 @nanoseconds()
  %waited = sub i64 %now, %since
  %brief = icmp ult i64 %waited, ${SPIN_NANOSECONDS}
  ret i1 %brief
}

; Grows a thread's scratch memory, an address and a size, to what the job needs. Null if there is no memory.
; It is made of huge pages, over which a packed operand spreads evenly in the cache.
define internal ptr @reserve(ptr %scratch, ptr %current) {
  %needAt = ${jobField("scratchBytes")}
  %need = load i64, ptr %needAt
  %sizeAt = getelementptr i64, ptr %scratch, i64 1
  %size = load i64, ptr %sizeAt
  %old = load ptr, ptr %scratch
  %fits = icmp ult i64 %need, %size
  br i1 %fits, label %keep, label %grow
keep:
  ret ptr %old
grow:
  call void @free(ptr %old)
  %last = or i64 %need, ${HUGE_PAGE - 1}
  %bytes = add i64 %last, 1
  %error = call i32 @posix_memalign(ptr %scratch, i64 ${HUGE_PAGE}, i64 %bytes)
  %failed = icmp ne i32 %error, 0
  br i1 %failed, label %none, label %grown
grown:
  store i64 %bytes, ptr %sizeAt
  %new = load ptr, ptr %scratch
  call void @tilec_prefer_huge_pages(ptr %new, i64 %bytes)
  ret ptr %new
none:
  store [2 x i64] zeroinitializer, ptr %scratch
  ret ptr null
}

; Takes runs of blocks, in order, until none is left.
define internal void @work(ptr %pool, ptr %current, ptr %memory) {
  ${poolFields}
  %entry = load ptr, ptr %current
  %parametersAt = ${jobField("parameters")}
  %parameters = load ptr, ptr %parametersAt
  %grid = ${jobField("grid")}
  %gridAndThreads = load <4 x i32>, ptr %grid, align 4
  %counts = zext <4 x i32> %gridAndThreads to <4 x i64>
  %x = extractelement <4 x i64> %counts, i32 0
  %y = extractelement <4 x i64> %counts, i32 1
  %z = extractelement <4 x i64> %counts, i32 2
  %threads = extractelement <4 x i64> %counts, i32 3
  %plane = mul i64 %x, %y
  %total = mul i64 %plane, %z
  %pieces = mul i64 %threads, ${PIECES_PER_THREAD}
  br label %look
look:
  %first = load atomic i64, ptr %nextBlock monotonic, align 8
  %left = sub i64 %total, %first
  %finished = icmp eq i64 %left, 0
  br i1 %finished, label %leave, label %claim
claim:
  %others = sub i64 %left, 1
  %share = udiv i64 %others, %pieces
  %final = add i64 %first, %share
  %end = add i64 %final, 1
  %outcome = cmpxchg ptr %nextBlock, i64 %first, i64 %end monotonic monotonic
  %won = extractvalue { i64, i1 } %outcome, 1
  br i1 %won, label %run, label %look
run:
  call void %entry(ptr %parameters, ptr %memory, ptr %grid, i64 %first, i64 %end)
  br label %look
leave:
  ret void
}

; Sleeps unless a job came after the one numbered %seen. False if none came for so long that the helper should end.
define internal i1 @doze(ptr %pool, i64 %seen) {
  ${poolFields}
  %deadline = alloca [2 x i64]
  call i32 @clock_gettime(i32 0, ptr %deadline)
  %seconds = load i64, ptr %deadline
  %later = add i64 %seconds, ${RETIRE_SECONDS}
  store i64 %later, ptr %deadline
  call i32 @pthread_mutex_lock(ptr %sleepLock)
  atomicrmw add ptr %sleeping, i32 1 seq_cst
  br label %check
check:
  %timedOut = phi i1 [ false, %0 ], [ %expired, %wait ]
  %latest = load atomic i64, ptr %generation seq_cst, align 8
  %quiet = icmp eq i64 %latest, %seen
  br i1 %quiet, label %idle, label %leave
idle:
  br i1 %timedOut, label %retire, label %wait
wait:
  %error = call i32 @pthread_cond_timedwait(ptr %wake, ptr %sleepLock, ptr %deadline)
  %expired = icmp ne i32 %error, 0
  br label %check
retire:
  atomicrmw sub ptr %helpers, i32 1 seq_cst
  br label %leave
leave:
  %stays = phi i1 [ true, %check ], [ false, %retire ]
  atomicrmw sub ptr %sleeping, i32 1 seq_cst
  call i32 @pthread_mutex_unlock(ptr %sleepLock)
  ret i1 %stays
}

define internal ptr @helper(ptr %pool) {
  ${poolFields}
  %ownScratch = alloca [2 x i64]
  store [2 x i64] zeroinitializer, ptr %ownScratch
  br label %join
join:
  %seen = load atomic i64, ptr %generation seq_cst, align 8
  atomicrmw add ptr %joined, i32 1 seq_cst
  %current = load atomic ptr, ptr %job seq_cst, align 8
  %tooLate = icmp eq ptr %current, null
  br i1 %tooLate, label %part, label %prepare
prepare:
  %memory = call ptr @reserve(ptr %ownScratch, ptr %current)
  %noMemory = icmp eq ptr %memory, null
  br i1 %noMemory, label %part, label %help
help:
  call void @work(ptr %pool, ptr %current, ptr %memory)
  br label %part
part:
  atomicrmw sub ptr %joined, i32 1 seq_cst
  %since = call i64 @nanoseconds()
  br label %watch
watch:
  %latest = load atomic i64, ptr %generation monotonic, align 8
  %quiet = icmp eq i64 %latest, %seen
  br i1 %quiet, label %wait, label %join
wait:
  %brief = call i1 @spin(i64 %since)
  br i1 %brief, label %watch, label %rest
rest:
  %stays = call i1 @doze(ptr %pool, i64 %seen)
  br i1 %stays, label %join, label %end
end:
  %held = load ptr, ptr %ownScratch
  call void @free(ptr %held)
  ret ptr null
}

; Wakes the helpers that sleep, and starts those that are missing. If the system refuses one, the others do its share.
define internal void @muster(ptr %pool, i32 %threads) {
  ${poolFields}
  %thread = alloca ptr
  %wanted = sub i32 %threads, 1
  %asleep = load atomic i32, ptr %sleeping seq_cst, align 4
  %alive = load atomic i32, ptr %helpers seq_cst, align 4
  %awake = sub i32 %alive, %asleep
  %ready = icmp sge i32 %awake, %wanted
  br i1 %ready, label %leave, label %lock
lock:
  call i32 @pthread_mutex_lock(ptr %sleepLock)
  br label %count
count:
  %present = load atomic i32, ptr %helpers seq_cst, align 4
  %enough = icmp sge i32 %present, %wanted
  br i1 %enough, label %call, label %start
start:
  %error = call i32 @pthread_create(ptr %thread, ptr null, ptr @helper, ptr %pool)
  %refused = icmp ne i32 %error, 0
  br i1 %refused, label %call, label %started
started:
  %handle = load ptr, ptr %thread
  call i32 @pthread_detach(ptr %handle)
  atomicrmw add ptr %helpers, i32 1 seq_cst
  br label %count
call:
  call i32 @pthread_mutex_unlock(ptr %sleepLock)
  call i32 @pthread_cond_broadcast(ptr %wake)
  br label %leave
leave:
  ret void
}

; Runs a pending job, and returns its status once it is over. So a second caller with the same job only waits for it.
define i32 @tilec_pool_run(ptr %pool, ptr %current) {
  ${poolFields}
  call i32 @pthread_mutex_lock(ptr %launchLock)
  %statusAt = ${jobField("status")}
  %before = load i32, ptr %statusAt
  %pending = icmp eq i32 %before, ${STATUS.pending}
  br i1 %pending, label %prepare, label %leave
prepare:
  %memory = call ptr @reserve(ptr %scratch, ptr %current)
  %noMemory = icmp eq ptr %memory, null
  br i1 %noMemory, label %leave, label %begin
begin:
  store atomic i64 0, ptr %nextBlock monotonic, align 8
  %threadsAt = ${jobField("threads")}
  %threads = load i32, ptr %threadsAt
  %alone = icmp eq i32 %threads, 1
  br i1 %alone, label %inline, label %publish
inline:
  call void @work(ptr %pool, ptr %current, ptr %memory)
  br label %leave
publish:
  store atomic ptr %current, ptr %job seq_cst, align 8
  atomicrmw add ptr %generation, i64 1 seq_cst
  call void @muster(ptr %pool, i32 %threads)
  call void @work(ptr %pool, ptr %current, ptr %memory)
  store atomic ptr null, ptr %job seq_cst, align 8
  %since = call i64 @nanoseconds()
  br label %drain
drain:
  %busy = load atomic i32, ptr %joined seq_cst, align 4
  %drained = icmp eq i32 %busy, 0
  br i1 %drained, label %leave, label %wait
wait:
  %brief = call i1 @spin(i64 %since)
  br i1 %brief, label %drain, label %yield
yield:
  call i32 @sched_yield()
  br label %drain
leave:
  %status = phi i32 [ %before, %0 ], [ ${STATUS.outOfMemory}, %prepare ], [ ${STATUS.done}, %inline ], [ ${STATUS.done}, %drain ]
  store i32 %status, ptr %statusAt
  call i32 @pthread_mutex_unlock(ptr %launchLock)
  ret i32 %status
}

; Sets a flag that tilec_pool_run_detached waits for.
define internal void @announce(ptr %pool, ptr %flag) {
  ${poolFields}
  call i32 @pthread_mutex_lock(ptr %endLock)
  store i32 1, ptr %flag
  call i32 @pthread_cond_broadcast(ptr %ended)
  call i32 @pthread_mutex_unlock(ptr %endLock)
  ret void
}

; Runs a job and all that are linked after it, and gives the status of the first.
define internal i32 @runChain(ptr %pool, ptr %first) {
  %status = call i32 @tilec_pool_run(ptr %pool, ptr %first)
  br label %follow
follow:
  %current = phi ptr [ %first, %0 ], [ %next, %run ]
  %nextAt = ${jobField("next")}
  %next = load ptr, ptr %nextAt
  %isLast = icmp eq ptr %next, null
  br i1 %isLast, label %leave, label %run
run:
  call i32 @tilec_pool_run(ptr %pool, ptr %next)
  br label %follow
leave:
  ret i32 %status
}

define internal ptr @runner(ptr %current) {
  %poolAt = ${jobField("pool")}
  %pool = load ptr, ptr %poolAt
  call i32 @runChain(ptr %pool, ptr %current)
  %hasEndedAt = ${jobField("hasEnded")}
  call void @announce(ptr %pool, ptr %hasEndedAt)
  ret ptr null
}

; As runChain, but on a new thread, for which the caller waits only until the pool is abandoned. Node joins its own
; threads before it exits, so a kernel that never ends must not run on one of them.
define i32 @tilec_pool_run_detached(ptr %pool, ptr %current) {
  ${poolFields}
  %thread = alloca ptr
  %hasEndedAt = ${jobField("hasEnded")}
  %statusAt = ${jobField("status")}
  %poolAt = ${jobField("pool")}
  store ptr %pool, ptr %poolAt
  %error = call i32 @pthread_create(ptr %thread, ptr null, ptr @runner, ptr %current)
  %refused = icmp ne i32 %error, 0
  br i1 %refused, label %inline, label %started
inline:
  %own = call i32 @runChain(ptr %pool, ptr %current)
  ret i32 %own
started:
  %handle = load ptr, ptr %thread
  call i32 @pthread_detach(ptr %handle)
  call i32 @pthread_mutex_lock(ptr %endLock)
  br label %check
check:
  %hasEnded = load i32, ptr %hasEndedAt
  %isAbandoned = load i32, ptr %abandoned
  %either = or i32 %hasEnded, %isAbandoned
  %over = icmp ne i32 %either, 0
  br i1 %over, label %leave, label %wait
wait:
  call i32 @pthread_cond_wait(ptr %ended, ptr %endLock)
  br label %check
leave:
  call i32 @pthread_mutex_unlock(ptr %endLock)
  %status = load i32, ptr %statusAt
  ret i32 %status
}

define void @tilec_pool_abandon(ptr %pool) {
  ${poolFields}
  call void @announce(ptr %pool, ptr %abandoned)
  ret void
}
`;
