; {"entry": "dot", "threads": 64, "sharedBytes": 1024, "constants": {"N": 16, "K": 64}}
; ModuleID = 'LLVMDialectModule'
source_filename = "LLVMDialectModule"
target datalayout = "e-p:64:64-p1:64:64-p2:32:32-p3:32:32-p4:64:64-p5:32:32-p6:32:32-p7:160:256:256:32-p8:128:128:128:48-p9:192:256:256:32-i64:64-v16:16-v24:32-v32:32-v48:64-v96:128-v192:256-v256:256-v512:512-v1024:1024-v2048:2048-n32:64-S32-A5-G1-ni:7:8:9"
target triple = "amdgcn-amd-amdhsa"

@global_smem = external local_unnamed_addr addrspace(3) global [0 x i8], align 16

; Function Attrs: mustprogress nofree norecurse nounwind willreturn
define amdgpu_kernel void @dot(ptr addrspace(1) inreg readonly captures(none) %0, ptr addrspace(1) inreg readonly captures(none) %1, ptr addrspace(1) inreg writeonly captures(none) %2, ptr addrspace(1) inreg readnone captures(none) %3, ptr addrspace(1) inreg readnone captures(none) %4) local_unnamed_addr #0 {
  %6 = tail call i32 @llvm.amdgcn.workitem.id.x()
  %7 = and i32 %6, 15
  %8 = shl nuw nsw i32 %6, 4
  %9 = and i32 %8, 960
  %10 = zext nneg i32 %9 to i64
  %11 = getelementptr i8, ptr addrspace(1) %0, i64 %10
  %12 = and i32 %8, 48
  %13 = zext nneg i32 %12 to i64
  %14 = getelementptr i8, ptr addrspace(1) %11, i64 %13
  %15 = load <16 x i8>, ptr addrspace(1) %14, align 16
  %16 = lshr i32 %6, 2
  %17 = and i32 %16, 12
  %18 = getelementptr i8, ptr addrspace(1) %1, i64 %10
  %19 = getelementptr i8, ptr addrspace(1) %18, i64 %13
  %20 = load <16 x i8>, ptr addrspace(1) %19, align 16
  %21 = shl nuw nsw i32 %7, 4
  %22 = zext nneg i32 %21 to i64
  %23 = getelementptr i32, ptr addrspace(1) %2, i64 %22
  %24 = zext nneg i32 %17 to i64
  %25 = getelementptr i32, ptr addrspace(1) %23, i64 %24
  %26 = and i32 %8, 1008
  %27 = lshr i32 %6, 1
  %28 = and i32 %27, 28
  %29 = xor i32 %26, %28
  %30 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %29
  %31 = shufflevector <16 x i8> %15, <16 x i8> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x i8> %31, ptr addrspace(3) %30, align 4
  %32 = xor i32 %29, 4
  %33 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %32
  %34 = shufflevector <16 x i8> %15, <16 x i8> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x i8> %34, ptr addrspace(3) %33, align 4
  %35 = xor i32 %29, 8
  %36 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %35
  %37 = shufflevector <16 x i8> %15, <16 x i8> poison, <4 x i32> <i32 8, i32 9, i32 10, i32 11>
  store <4 x i8> %37, ptr addrspace(3) %36, align 4
  %38 = xor i32 %29, 12
  %39 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %38
  %40 = shufflevector <16 x i8> %15, <16 x i8> poison, <4 x i32> <i32 12, i32 13, i32 14, i32 15>
  store <4 x i8> %40, ptr addrspace(3) %39, align 4
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  %41 = shl nuw nsw i32 %7, 6
  %42 = shl nuw nsw i32 %6, 1
  %43 = and i32 %42, 28
  %44 = xor i32 %43, %17
  %45 = or disjoint i32 %44, %41
  %46 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %45
  %47 = load i32, ptr addrspace(3) %46, align 4
  %48 = getelementptr inbounds nuw i8, ptr addrspace(3) %46, i32 32
  %49 = load i32, ptr addrspace(3) %48, align 4
  %50 = xor i32 %45, 16
  %51 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %50
  %52 = load i32, ptr addrspace(3) %51, align 4
  %53 = getelementptr inbounds nuw i8, ptr addrspace(3) %51, i32 32
  %54 = load i32, ptr addrspace(3) %53, align 4
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  %55 = shufflevector <16 x i8> %20, <16 x i8> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x i8> %55, ptr addrspace(3) %30, align 4
  %56 = shufflevector <16 x i8> %20, <16 x i8> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x i8> %56, ptr addrspace(3) %33, align 4
  %57 = shufflevector <16 x i8> %20, <16 x i8> poison, <4 x i32> <i32 8, i32 9, i32 10, i32 11>
  store <4 x i8> %57, ptr addrspace(3) %36, align 4
  %58 = shufflevector <16 x i8> %20, <16 x i8> poison, <4 x i32> <i32 12, i32 13, i32 14, i32 15>
  store <4 x i8> %58, ptr addrspace(3) %39, align 4
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  %59 = load i32, ptr addrspace(3) %46, align 4
  %60 = load i32, ptr addrspace(3) %48, align 4
  %61 = load i32, ptr addrspace(3) %51, align 4
  %62 = load i32, ptr addrspace(3) %53, align 4
  %63 = tail call <4 x i32> @llvm.amdgcn.mfma.i32.16x16x16i8(i32 %59, i32 %47, <4 x i32> zeroinitializer, i32 0, i32 0, i32 0)
  %64 = tail call <4 x i32> @llvm.amdgcn.mfma.i32.16x16x16i8(i32 %61, i32 %52, <4 x i32> %63, i32 0, i32 0, i32 0)
  %65 = tail call <4 x i32> @llvm.amdgcn.mfma.i32.16x16x16i8(i32 %60, i32 %49, <4 x i32> %64, i32 0, i32 0, i32 0)
  %66 = tail call <4 x i32> @llvm.amdgcn.mfma.i32.16x16x16i8(i32 %62, i32 %54, <4 x i32> %65, i32 0, i32 0, i32 0)
  store <4 x i32> %66, ptr addrspace(1) %25, align 16
  ret void
}

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef range(i32 0, 1024) i32 @llvm.amdgcn.workitem.id.x() #1

; Function Attrs: mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.waitcnt(i32 immarg) #2

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.barrier() #3

; Function Attrs: convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none)
declare <4 x i32> @llvm.amdgcn.mfma.i32.16x16x16i8(i32, i32, <4 x i32>, i32 immarg, i32 immarg, i32 immarg) #4

attributes #0 = { mustprogress nofree norecurse nounwind willreturn "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,64" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workgroup-id-x" "amdgpu-no-workgroup-id-y" "amdgpu-no-workgroup-id-z" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #1 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #2 = { mustprogress nocallback nofree nounwind willreturn }
attributes #3 = { convergent mustprogress nocallback nofree nounwind willreturn }
attributes #4 = { convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none) }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
