/** Keeps Open MPI off the network. A process that starts it with no `mpirun` needs it too. */
export const LOOPBACK = {
  OMPI_MCA_pml: "ob1",
  OMPI_MCA_btl: "self,vader",
  OMPI_MCA_oob_tcp_if_include: "lo",
  OMPI_MCA_btl_tcp_if_include: "lo",
} as const;
