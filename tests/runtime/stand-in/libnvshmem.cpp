/*
 * A stand-in for NVSHMEM's host library, on the stand-in libcuda. It is compiled against the real headers, so each
 * name, signature, structure and enumeration is the vendor's. Its ranks are processes, which share one mapped file.
 *
 * A call that breaks a rule of the documentation, or meets a known fault of the library, ends the process.
 */
#include <dlfcn.h>
#include <fcntl.h>
#include <nvshmem_host.h>
#include <sys/mman.h>
#include <unistd.h>

#include <functional>
#include <map>
#include <set>
#include <string>
#include <vector>

extern "C" const char *standInModuleText(CUmodule module);

#define RULE(condition) \
  do { if (!(condition)) fprintf(stderr, "stand-in NVSHMEM: %s: %s\n", __func__, #condition), _exit(70); } while (0)

namespace {

constexpr int MAX_RANKS = 4, FIRST_TEAM = NVSHMEM_TEAM_GPU_LEADERS_INDEX + 1;
constexpr size_t SLOT_BYTES = 1 << 21, SCRATCH_BYTES = 1 << 19;
/* As in machine.h. */
constexpr uint64_t DEVICE_BIAS = 1ull << 49;

struct Slot {
  uint64_t arrivals[MAX_RANKS]; /* How often this rank has met each other one. */
  char call[200];
  alignas(16) char data[SLOT_BYTES];
};

struct Team {
  std::vector<int> members;
  int rank;
  int queued = 0;
  bool hasMet = false; /* Whether the last thing that was queued is a sync or a barrier. */
};

struct Allocation {
  size_t bytes;
  int number; /* The same on every rank, where the address is not. */
};

Slot *slots;
int me, card, status = NVSHMEM_STATUS_NOT_INITIALIZED, allocationCount;
std::map<int, Team> teams;
std::map<const char *, Allocation> heap;
std::set<CUmodule> modules;
/* Whether the last collective to be queued is a barrier of the world, which alone completes every kernel's puts. */
bool arePutsComplete;

long setting(const char *name, long otherwise) { return getenv(name) ? atol(getenv(name)) : otherwise; }
char *onHost(const void *address) { return (char *)address - DEVICE_BIAS; }

void enter() {
  RULE(status == NVSHMEM_STATUS_IS_INITIALIZED || status == NVSHMEM_STATUS_FULL_MPG);
  CUdevice current;
  RULE(cuCtxGetDevice(&current) == CUDA_SUCCESS && current == card);
}

Team &teamOf(nvshmem_team_t team) {
  enter();
  RULE(teams.count(team));
  return teams[team];
}

/* A blocking call runs on a stream of NVSHMEM's own, and a team takes one collective at a time. */
Team &idleTeam(nvshmem_team_t team) {
  RULE(teamOf(team).queued == 0);
  return teams[team];
}

void meet(const Team &team) {
  for (int peer : team.members) __atomic_add_fetch(&slots[me].arrivals[peer], 1, __ATOMIC_SEQ_CST);
  for (int peer : team.members) {
    while (__atomic_load_n(&slots[peer].arrivals[me], __ATOMIC_SEQ_CST) < slots[me].arrivals[peer]) usleep(20);
  }
}

/* Shows `bytes` to the members, who must all be in the same call, and lets `use` read theirs. */
void share(const Team &team, const std::string &call, const void *bytes = nullptr, size_t count = 0,
           const std::function<void()> &use = [] {}) {
  RULE(count <= SLOT_BYTES);
  snprintf(slots[me].call, sizeof slots[me].call, "%s", call.c_str());
  if (count) memcpy(slots[me].data, bytes, count);
  meet(team);
  for (int peer : team.members) RULE(call == slots[peer].call);
  use();
  meet(team);
}

/* Where a range lies in the heap, in words that the ranks can compare. */
std::string placeOf(const void *address, size_t bytes) {
  auto after = heap.upper_bound((const char *)address);
  RULE(after != heap.begin() && "the address is symmetric");
  auto [start, allocation] = *--after;
  size_t offset = (const char *)address - start;
  RULE(offset + bytes <= allocation.bytes && "the address is symmetric");
  return " " + std::to_string(allocation.number) + "+" + std::to_string(offset) + ":" + std::to_string(bytes);
}

/* The work is never freed, since a graph may run it again. */
int enqueue(nvshmem_team_t id, cudaStream_t stream, const std::function<void(const Team &)> &body) {
  CUstreamCaptureStatus capture;
  RULE(cuStreamIsCapturing(stream, &capture) == CUDA_SUCCESS);
  int count = capture == CU_STREAM_CAPTURE_STATUS_NONE;
  teamOf(id).queued += count;
  arePutsComplete = false;
  auto *work = new std::function<void()>([=] {
    RULE(teams.count(id) && "the team outlives its collectives");
    body(teams[id]);
    teams[id].queued -= count;
  });
  RULE(cuLaunchHostFunc(stream, [](void *each) { (*(std::function<void()> *)each)(); }, work) == CUDA_SUCCESS);
  return 0;
}

int meeting(const char *name, nvshmem_team_t id, cudaStream_t stream) {
  teamOf(id).hasMet = true;
  return enqueue(id, stream, [=](const Team &team) { share(team, name); });
}

/* `take` gets each member's index and source, in the team's order. */
int exchange(const std::string &name, nvshmem_team_t id, void *dest, size_t destBytes, const void *source,
             size_t sourceBytes, bool worksInPlace, cudaStream_t stream, std::function<void(int, const char *)> take) {
  RULE(teamOf(id).hasMet && "every member's dest is ready before any member calls");
  teams[id].hasMet = false;
  RULE(destBytes > 0 && "a launch of no threads fails");
  bool areApart = (char *)dest + destBytes <= source || (const char *)source + sourceBytes <= dest;
  RULE(areApart || (worksInPlace && dest == source));
  std::string call = name + placeOf(dest, destBytes) + placeOf(source, sourceBytes);
  return enqueue(id, stream, [=](const Team &team) {
    placeOf(dest, destBytes), placeOf(source, sourceBytes);
    share(team, call, onHost(source), sourceBytes, [&] {
      for (size_t i = 0; i < team.members.size(); i++) take(i, slots[team.members[i]].data);
    });
  });
}

template <class T> T combine_sum(T a, T b) { return a + b; }
template <class T> T combine_prod(T a, T b) { return a * b; }
template <class T> T combine_min(T a, T b) { return b < a ? b : a; }
template <class T> T combine_max(T a, T b) { return a < b ? b : a; }
template <class T> T combine_and(T a, T b) { return a & b; }
template <class T> T combine_or(T a, T b) { return a | b; }
template <class T> T combine_xor(T a, T b) { return a ^ b; }

using Fold = void (*)(char *sums, const char *part, size_t count);

template <class T, T (*combine)(T, T)> void fold(char *sums, const char *part, size_t count) {
  for (size_t i = 0; i < count; i++) ((T *)sums)[i] = combine(((T *)sums)[i], ((const T *)part)[i]);
}

int reduce(const char *name, bool scatters, Fold add, size_t elementBytes, nvshmem_team_t id, void *dest,
           const void *source, size_t count, cudaStream_t stream) {
  size_t bytes = count * elementBytes, size = teamOf(id).members.size(), start = scatters ? teams[id].rank * bytes : 0;
  if (scatters) RULE(bytes * size <= SCRATCH_BYTES / 2);
  if (dest == source && size > 2) RULE(bytes * (size - 1) <= SCRATCH_BYTES / 16);
  return exchange(name, id, dest, bytes, source, scatters ? bytes * size : bytes, !scatters, stream, [=](int member, const char *part) {
    if (member == 0) memcpy(onHost(dest), part + start, bytes);
    else add(onHost(dest), part + start, count);
  });
}

/* The real library copies its state into each module that it knows, at many of its calls. */
void touchModules() {
  for (CUmodule module : modules) RULE(standInModuleText(module) && "a module is finalised before it is unloaded");
}

void makeFile(nvshmemx_uniqueid_t &id) {
  snprintf(id.internal, sizeof id.internal, "%s/jobXXXXXX", getenv("STAND_IN_FOLDER"));
  int file = mkstemp(id.internal);
  RULE(file >= 0 && ftruncate(file, MAX_RANKS * sizeof(Slot)) == 0 && close(file) == 0);
}

/* As the real plug-in does, it takes a pointer to the communicator. */
void askMpi(void *pointer, nvshmemx_uniqueid_t &id, int &size) {
  void *mpi = dlopen("libmpi.so.40", RTLD_NOW | RTLD_NOLOAD);
  RULE(mpi && pointer);
  int isStarted;
  RULE(((int (*)(int *))dlsym(mpi, "MPI_Initialized"))(&isStarted) == 0 && isStarted);
  void *communicator = *(void **)pointer;
  RULE(((int (*)(void *, int *))dlsym(mpi, "MPI_Comm_rank"))(communicator, &me) == 0);
  RULE(((int (*)(void *, int *))dlsym(mpi, "MPI_Comm_size"))(communicator, &size) == 0);
  if (me == 0) makeFile(id);
  auto broadcast = (int (*)(void *, int, void *, int, void *))dlsym(mpi, "MPI_Bcast");
  RULE(broadcast(&id, sizeof id, dlsym(mpi, "ompi_mpi_byte"), 0, communicator) == 0);
}

const nvshmemx_init_attr_t BLANK_ATTRIBUTES = NVSHMEMX_INIT_ATTR_INITIALIZER;
const nvshmemx_uniqueid_t BLANK_ID = NVSHMEMX_UNIQUEID_INITIALIZER;

}  // namespace

extern "C" {

/* Start and end. */

void nvshmemx_vendor_get_version_info(int *major, int *minor, int *patch) {
  *major = NVSHMEM_VENDOR_MAJOR_VERSION, *minor = NVSHMEM_VENDOR_MINOR_VERSION, *patch = NVSHMEM_VENDOR_PATCH_VERSION;
}

int nvshmemx_get_uniqueid(nvshmemx_uniqueid_t *id) {
  RULE(id->version == BLANK_ID.version);
  makeFile(*id);
  return 0;
}

int nvshmemx_set_attr_uniqueid_args(const int rank, const int size, const nvshmemx_uniqueid_t *id, nvshmemx_init_attr_t *attributes) {
  nvshmemx_uniqueid_args_t &args = attributes->args.uid_args;
  args.id = const_cast<nvshmemx_uniqueid_t *>(id), args.myrank = rank, args.nranks = size;
  return 0;
}

int nvshmemx_set_attr_mpi_comm_args(void *communicator, nvshmemx_init_attr_t *attributes) {
  attributes->mpi_comm = communicator;
  return 0;
}

/* Like that of 3.5.1, it gives 0 once the ranks have met, whatever `STAND_IN_STATUS` says has become of the GPU. */
int nvshmemx_hostlib_init_attr(unsigned flags, nvshmemx_init_attr_t *attributes) {
  RULE(status == NVSHMEM_STATUS_NOT_INITIALIZED);
  const nvshmemx_init_args_t &args = attributes->args;
  RULE(attributes->version == BLANK_ATTRIBUTES.version && args.version == BLANK_ATTRIBUTES.args.version);
  RULE(args.uid_args.version == BLANK_ATTRIBUTES.args.uid_args.version && args.cuda_device_id == INIT_ARGS_SCALAR_INVALID);
  RULE(cuCtxGetDevice(&card) == CUDA_SUCCESS);
  nvshmemx_uniqueid_t id = BLANK_ID;
  int size;
  if (flags == NVSHMEMX_INIT_WITH_MPI_COMM) {
    askMpi(attributes->mpi_comm, id, size);
  } else {
    RULE(flags == NVSHMEMX_INIT_WITH_UNIQUEID && args.uid_args.id && args.uid_args.id->version == BLANK_ID.version);
    id = *args.uid_args.id, me = args.uid_args.myrank, size = args.uid_args.nranks;
  }
  RULE(me >= 0 && me < size && size <= MAX_RANKS);
  int file = open(id.internal, O_RDWR);
  if (file < 0) return NVSHMEMX_ERROR_INTERNAL;
  slots = (Slot *)mmap(nullptr, MAX_RANKS * sizeof(Slot), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  RULE(slots != MAP_FAILED && close(file) == 0);
  Team &world = teams[NVSHMEM_TEAM_WORLD] = {{}, me};
  for (int rank = 0; rank < size; rank++) world.members.push_back(rank);
  share(world, __func__);
  unlink(id.internal);
  status = setting("STAND_IN_STATUS", NVSHMEM_STATUS_IS_INITIALIZED);
  return 0;
}

int nvshmemx_init_status() { return status; }
int nvshmem_my_pe() { return teamOf(NVSHMEM_TEAM_WORLD).rank; }
int nvshmem_n_pes() { return teamOf(NVSHMEM_TEAM_WORLD).members.size(); }

void nvshmemx_hostlib_finalize() {
  RULE(modules.empty() && arePutsComplete);
  share(idleTeam(NVSHMEM_TEAM_WORLD), __func__);
  for (auto [address, allocation] : heap) RULE(cuMemFree((CUdeviceptr)address) == CUDA_SUCCESS);
  heap.clear(), teams.clear();
  status = NVSHMEM_STATUS_NOT_INITIALIZED;
}

/* The heap. Its memory is not cleared. */

void *nvshmem_align(size_t alignment, size_t bytes) {
  RULE(alignment % sizeof(void *) == 0 && (alignment & (alignment - 1)) == 0 && alignment <= 256);
  if (bytes == 0) return nullptr;
  share(idleTeam(NVSHMEM_TEAM_WORLD), "align " + std::to_string(bytes));
  touchModules();
  size_t used = bytes;
  for (auto [address, allocation] : heap) used += allocation.bytes;
  CUdeviceptr address;
  if (used > (size_t)setting("NVSHMEM_SYMMETRIC_SIZE", 1 << 26)) return nullptr;
  RULE(cuMemAlloc(&address, bytes) == CUDA_SUCCESS);
  heap[(const char *)address] = {bytes, allocationCount++};
  return (void *)address;
}

void nvshmem_free(void *address) {
  RULE(heap.count((const char *)address) && arePutsComplete);
  share(idleTeam(NVSHMEM_TEAM_WORLD), "free" + placeOf(address, 0));
  touchModules();
  heap.erase((const char *)address);
  RULE(cuMemFree((CUdeviceptr)address) == CUDA_SUCCESS);
}

/* Teams. A new one gets the first handle that is free on all its members. */

int nvshmem_team_split_strided(nvshmem_team_t parentId, int start, int stride, int size,
                               const nvshmem_team_config_t *config, long mask, nvshmem_team_t *made) {
  Team &parent = idleTeam(parentId);
  RULE(start >= 0 && stride >= 1 && size >= 1 && start + (size - 1) * stride < (int)parent.members.size());
  RULE(config || mask == 0);
  Team team = {{}, -1};
  for (int i = 0; i < size; i++) {
    team.members.push_back(parent.members[start + i * stride]);
    if (team.members.back() == me) team.rank = i;
  }
  uint64_t own = 0, taken = 0;
  for (auto &[id, each] : teams) own |= 1ull << id;
  std::string call = "split " + std::to_string(start) + " " + std::to_string(stride) + " " + std::to_string(size);
  share(parent, call, &own, sizeof own, [&] {
    for (int member : team.members) taken |= *(uint64_t *)slots[member].data;
  });
  int id = FIRST_TEAM;
  while (taken >> id & 1) id++;
  *made = NVSHMEM_TEAM_INVALID;
  if (id >= setting("NVSHMEM_MAX_TEAMS", 32)) return NVSHMEMX_ERROR_OUT_OF_MEMORY;
  if (team.rank >= 0) teams[*made = id] = team;
  return 0;
}

void nvshmem_team_destroy(nvshmem_team_t id) {
  RULE(id >= FIRST_TEAM);
  share(idleTeam(id), __func__);
  teams.erase(id);
}

/* Modules. */

int nvshmemx_cumodule_init(CUmodule module) {
  enter();
  const char *text = standInModuleText(module);
  RULE(text && !modules.count(module));
  for (const char *name : {"nvshmemi_device_lib_version_d", "nvshmemi_device_state_d"}) {
    const char *line = strstr(text, name);
    if (!line) return CUDA_ERROR_NOT_FOUND;
    while (line > text && line[-1] != '\n') line--;
    RULE(strncmp(line, ".extern", 7) != 0 && "the module defines NVSHMEM's variables");
  }
  if (setting("STAND_IN_REFUSES_MODULES", 0)) return NVSHMEMX_ERROR_INTERNAL;
  touchModules();
  RULE(cuCtxSynchronize() == CUDA_SUCCESS && "no stream is being captured");
  modules.insert(module);
  return 0;
}

int nvshmemx_cumodule_finalize(CUmodule module) {
  enter(), touchModules();
  RULE(modules.erase(module));
  return 0;
}

/* Collectives. */

int nvshmemx_team_sync_on_stream(nvshmem_team_t team, cudaStream_t stream) { return meeting(__func__, team, stream); }

int nvshmemx_barrier_on_stream(nvshmem_team_t team, cudaStream_t stream) {
  meeting(__func__, team, stream);
  arePutsComplete = team == NVSHMEM_TEAM_WORLD;
  return 0;
}

int nvshmemx_fcollectmem_on_stream(nvshmem_team_t team, void *dest, const void *source, size_t bytes, cudaStream_t stream) {
  return exchange(__func__, team, dest, bytes * teamOf(team).members.size(), source, bytes, false, stream,
                  [=](int member, const char *part) { memcpy(onHost(dest) + member * bytes, part, bytes); });
}

int nvshmemx_alltoallmem_on_stream(nvshmem_team_t team, void *dest, const void *source, size_t bytes, cudaStream_t stream) {
  size_t all = bytes * teamOf(team).members.size(), own = bytes * teams[team].rank;
  return exchange(__func__, team, dest, all, source, all, false, stream,
                  [=](int member, const char *parts) { memcpy(onHost(dest) + member * bytes, parts + own, bytes); });
}

int nvshmemx_broadcastmem_on_stream(nvshmem_team_t team, void *dest, const void *source, size_t bytes, int root, cudaStream_t stream) {
  RULE(root >= 0 && root < (int)teamOf(team).members.size());
  return exchange("broadcast " + std::to_string(root), team, dest, bytes, source, bytes, true, stream,
                  [=](int member, const char *part) { if (member == root) memcpy(onHost(dest), part, bytes); });
}

#define REDUCTION(NAME, TYPE, OP) \
  int nvshmemx_##NAME##_##OP##_reduce_on_stream(nvshmem_team_t team, TYPE *dest, const TYPE *source, size_t count, cudaStream_t stream) { \
    return reduce(__func__, false, fold<TYPE, combine_##OP<TYPE>>, sizeof(TYPE), team, dest, source, count, stream); \
  } \
  int nvshmemx_##NAME##_##OP##_reducescatter_on_stream(nvshmem_team_t team, TYPE *dest, const TYPE *source, size_t count, cudaStream_t stream) { \
    return reduce(__func__, true, fold<TYPE, combine_##OP<TYPE>>, sizeof(TYPE), team, dest, source, count, stream); \
  }

NVSHMEMI_REPT_FOR_BITWISE_REDUCE_TYPES(REDUCTION, and)
NVSHMEMI_REPT_FOR_BITWISE_REDUCE_TYPES(REDUCTION, or)
NVSHMEMI_REPT_FOR_BITWISE_REDUCE_TYPES(REDUCTION, xor)
NVSHMEMI_REPT_FOR_STANDARD_REDUCE_TYPES(REDUCTION, min)
NVSHMEMI_REPT_FOR_STANDARD_REDUCE_TYPES(REDUCTION, max)
NVSHMEMI_REPT_FOR_ARITH_REDUCE_TYPES(REDUCTION, sum)
NVSHMEMI_REPT_FOR_ARITH_REDUCE_TYPES(REDUCTION, prod)

/* The harness's controls. */

bool standInHasInitialized(const char *text) {
  for (CUmodule module : modules) {
    if (standInModuleText(module) && strcmp(standInModuleText(module), text) == 0) return true;
  }
  return false;
}

void standInInitializers(nvshmemx_init_attr_t *attributes, nvshmemx_uniqueid_t *id, size_t *sizes) {
  memcpy(attributes, &BLANK_ATTRIBUTES, sizes[0] = sizeof *attributes);
  memcpy(id, &BLANK_ID, sizes[1] = sizeof *id);
}

}  // extern "C"

/* How a value is passed: as nothing, in 4 bytes with or without a sign, or in 8. */
template <class T> std::string kindOf() {
  if constexpr (std::is_void_v<T>) return "void";
  else if constexpr (std::is_same_v<T, int>) return "int";
  else if constexpr (std::is_same_v<T, unsigned>) return "uint";
  else return sizeof(T) == 8 && (std::is_pointer_v<T> || std::is_integral_v<T>) ? "u64" : "other";
}

template <class Result, class... Parameters> std::string signatureOf(Result (*)(Parameters...)) {
  return (kindOf<Result>() + ... + (" " + kindOf<Parameters>()));
}

/* The headers' signature of a function or value of a constant, or nothing for a name that is not listed. */
extern "C" const char *standInDeclaration(const char *name) {
#define FUNCTION(each) {#each, signatureOf(each)}
#define CONSTANT(each) {#each, std::to_string(each)}
  static std::map<std::string, std::string> known = {
      FUNCTION(nvshmemx_vendor_get_version_info), FUNCTION(nvshmemx_get_uniqueid), FUNCTION(nvshmemx_set_attr_uniqueid_args),
      FUNCTION(nvshmemx_set_attr_mpi_comm_args), FUNCTION(nvshmemx_hostlib_init_attr), FUNCTION(nvshmemx_init_status),
      FUNCTION(nvshmemx_hostlib_finalize), FUNCTION(nvshmem_my_pe), FUNCTION(nvshmem_n_pes), FUNCTION(nvshmem_align),
      FUNCTION(nvshmem_free), FUNCTION(nvshmem_team_split_strided), FUNCTION(nvshmem_team_destroy),
      FUNCTION(nvshmemx_cumodule_init), FUNCTION(nvshmemx_cumodule_finalize), FUNCTION(nvshmemx_team_sync_on_stream),
      FUNCTION(nvshmemx_barrier_on_stream), FUNCTION(nvshmemx_fcollectmem_on_stream), FUNCTION(nvshmemx_alltoallmem_on_stream),
      FUNCTION(nvshmemx_broadcastmem_on_stream), FUNCTION(nvshmemx_half_sum_reduce_on_stream),
      FUNCTION(nvshmemx_half_sum_reducescatter_on_stream), CONSTANT(NVSHMEMX_INIT_WITH_MPI_COMM),
      CONSTANT(NVSHMEMX_INIT_WITH_UNIQUEID), CONSTANT(NVSHMEM_STATUS_IS_INITIALIZED), CONSTANT(NVSHMEM_STATUS_LIMITED_MPG),
      CONSTANT(NVSHMEM_STATUS_FULL_MPG), CONSTANT(NVSHMEM_TEAM_INVALID), CONSTANT(NVSHMEM_TEAM_WORLD),
      CONSTANT(NVSHMEM_STATUS_NOT_INITIALIZED),
  };
  return known[name].c_str();
}
