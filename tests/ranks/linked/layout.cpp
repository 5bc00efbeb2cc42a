// Prints as JSON what NVSHMEM's headers say of the structures that its host library fills in for device code.
#define __device__
#include <stdio.h>
#include "device_host/nvshmem_common.cuh"

#define FIELD(name) printf("\"%s\": [%zu, %zu], ", #name, (size_t)((char *)&value.name - (char *)&value), sizeof value.name)
#define TUNING(name) FIELD(gpu_coll_env_params_var.name)
#define CONSTANT(name) printf("\"%s\": %ld, ", #name, (long)name)

static void print_bytes(const void *bytes, size_t count) {
  printf("\"initial\": \"");
  for (size_t i = 0; i < count; i++) printf("%02x", ((const unsigned char *)bytes)[i]);
  printf("\"");
}

static void print_state() {
  static nvshmemi_device_host_state_t value = NVSHMEMI_DEVICE_HOST_STATE_INITIALIZER;
  FIELD(mype);
  FIELD(npes);
  FIELD(node_mype);
  FIELD(node_npes);
  FIELD(pe_dist);
  FIELD(proxy);
  FIELD(job_connectivity);
  FIELD(heap_base);
  FIELD(heap_size);
  FIELD(peer_heap_base_p2p);
  FIELD(team_pool);
  FIELD(psync_pool);
  FIELD(sync_counter);
  TUNING(barrier_tg_dissem_kval);
  TUNING(reduce_recexch_kval);
  TUNING(bcast_tree_kval);
  TUNING(bcast_algo);
  TUNING(reduce_algo);
  TUNING(fcollect_algo);
  TUNING(reducescatter_algo);
  TUNING(fcollect_ll_threshold);
  TUNING(fcollect_ll128_threshold);
  TUNING(reduce_scratch_size);
  TUNING(reduce_nvls_threshold);
  print_bytes(&value, sizeof value);
}

static void print_team() {
  static nvshmemi_team_t value = NVSHMEMI_TEAM_INITIALIZER;
  FIELD(my_pe);
  FIELD(start);
  FIELD(stride);
  FIELD(size);
  FIELD(team_idx);
  FIELD(reduce_recexch.step1_sendto);
  FIELD(reduce_recexch.step1_nrecvs);
  FIELD(reduce_recexch.step2_nbrs);
  FIELD(reduce_recexch.step2_nphases);
  FIELD(rdxn_count);
  FIELD(ll_flag);
  FIELD(bcast_count);
  FIELD(bcast_sync_offset);
  FIELD(fcollect_count);
  FIELD(are_gpus_p2p_connected);
  FIELD(is_team_node);
  FIELD(is_team_same_mype_node);
  FIELD(pe_mapping);
  print_bytes(&value, sizeof value);
}

int main() {
  printf("{");
  CONSTANT(NVSHMEMI_SYNC_SIZE);
  CONSTANT(NVSHMEMI_BCAST_SYNC_SIZE);
  CONSTANT(NVSHMEMI_ALLTOALL_SYNC_SIZE);
  CONSTANT(NVSHMEMI_JOB_GPU_LDST_ATOMICS);
  CONSTANT(NVSHMEMI_PE_DIST_BLOCK);
  CONSTANT(NVSHMEM_TEAM_WORLD);
  CONSTANT(NVSHMEM_TEAM_SHARED);
  CONSTANT(NVSHMEMX_TEAM_NODE);
  CONSTANT(NVSHMEMX_TEAM_SAME_MYPE_NODE);
  CONSTANT(NVSHMEM_TEAMS_MIN);
  printf("\"state\": {");
  print_state();
  printf("}, \"team\": {");
  print_team();
  printf("}}\n");
}
