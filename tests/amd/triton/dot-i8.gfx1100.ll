; {"entry": "dot", "threads": 32, "sharedBytes": 1024, "constants": {"N": 16, "K": 64}}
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
  %9 = and i32 %8, 448
  %10 = or disjoint i32 %9, 512
  %11 = zext nneg i32 %9 to i64
  %12 = getelementptr i8, ptr addrspace(1) %0, i64 %11
  %13 = zext nneg i32 %10 to i64
  %14 = getelementptr i8, ptr addrspace(1) %0, i64 %13
  %15 = and i32 %8, 48
  %16 = zext nneg i32 %15 to i64
  %17 = getelementptr i8, ptr addrspace(1) %12, i64 %16
  %18 = getelementptr i8, ptr addrspace(1) %14, i64 %16
  %19 = load <16 x i8>, ptr addrspace(1) %17, align 16
  %20 = load <16 x i8>, ptr addrspace(1) %18, align 16
  %21 = lshr i32 %6, 4
  %.lobit = and i32 %21, 1
  %22 = getelementptr i8, ptr addrspace(1) %1, i64 %11
  %23 = getelementptr i8, ptr addrspace(1) %1, i64 %13
  %24 = getelementptr i8, ptr addrspace(1) %22, i64 %16
  %25 = getelementptr i8, ptr addrspace(1) %23, i64 %16
  %26 = load <16 x i8>, ptr addrspace(1) %24, align 16
  %27 = load <16 x i8>, ptr addrspace(1) %25, align 16
  %28 = shl nuw nsw i32 %7, 4
  %29 = zext nneg i32 %28 to i64
  %30 = getelementptr i32, ptr addrspace(1) %2, i64 %29
  %31 = zext nneg i32 %.lobit to i64
  %32 = getelementptr i32, ptr addrspace(1) %30, i64 %31
  %33 = getelementptr i8, ptr addrspace(1) %32, i64 8
  %34 = getelementptr i8, ptr addrspace(1) %32, i64 16
  %35 = getelementptr i8, ptr addrspace(1) %32, i64 24
  %36 = getelementptr i8, ptr addrspace(1) %32, i64 32
  %37 = getelementptr i8, ptr addrspace(1) %32, i64 40
  %38 = getelementptr i8, ptr addrspace(1) %32, i64 48
  %39 = getelementptr i8, ptr addrspace(1) %32, i64 56
  %40 = and i32 %8, 496
  %41 = shl nuw nsw i32 %6, 1
  %42 = and i32 %41, 48
  %43 = xor i32 %40, %42
  %44 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %43
  store <16 x i8> %19, ptr addrspace(3) %44, align 16
  %45 = getelementptr inbounds nuw i8, ptr addrspace(3) %44, i32 512
  store <16 x i8> %20, ptr addrspace(3) %45, align 16
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %46 = shl nuw nsw i32 %7, 6
  %47 = shl nuw nsw i32 %6, 3
  %48 = and i32 %47, 48
  %49 = or disjoint i32 %46, %48
  %50 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %49
  %51 = load <4 x i32>, ptr addrspace(3) %50, align 16
  %52 = xor i32 %49, 16
  %53 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %52
  %54 = load <4 x i32>, ptr addrspace(3) %53, align 16
  %55 = xor i32 %49, 32
  %56 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %55
  %57 = load <4 x i32>, ptr addrspace(3) %56, align 16
  %58 = xor i32 %49, 48
  %59 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %58
  %60 = load <4 x i32>, ptr addrspace(3) %59, align 16
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  store <16 x i8> %26, ptr addrspace(3) %44, align 16
  store <16 x i8> %27, ptr addrspace(3) %45, align 16
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %61 = load <4 x i32>, ptr addrspace(3) %50, align 16
  %62 = load <4 x i32>, ptr addrspace(3) %53, align 16
  %63 = load <4 x i32>, ptr addrspace(3) %56, align 16
  %64 = load <4 x i32>, ptr addrspace(3) %59, align 16
  %65 = tail call <8 x i32> @llvm.amdgcn.wmma.i32.16x16x16.iu8.v8i32.v4i32(i1 true, <4 x i32> %61, i1 true, <4 x i32> %51, <8 x i32> zeroinitializer, i1 false)
  %66 = tail call <8 x i32> @llvm.amdgcn.wmma.i32.16x16x16.iu8.v8i32.v4i32(i1 true, <4 x i32> %62, i1 true, <4 x i32> %54, <8 x i32> %65, i1 false)
  %67 = tail call <8 x i32> @llvm.amdgcn.wmma.i32.16x16x16.iu8.v8i32.v4i32(i1 true, <4 x i32> %63, i1 true, <4 x i32> %57, <8 x i32> %66, i1 false)
  %68 = tail call <8 x i32> @llvm.amdgcn.wmma.i32.16x16x16.iu8.v8i32.v4i32(i1 true, <4 x i32> %64, i1 true, <4 x i32> %60, <8 x i32> %67, i1 false)
  %69 = shufflevector <8 x i32> %68, <8 x i32> poison, <1 x i32> zeroinitializer
  store <1 x i32> %69, ptr addrspace(1) %32, align 4
  %70 = shufflevector <8 x i32> %68, <8 x i32> poison, <1 x i32> <i32 1>
  store <1 x i32> %70, ptr addrspace(1) %33, align 4
  %71 = shufflevector <8 x i32> %68, <8 x i32> poison, <1 x i32> <i32 2>
  store <1 x i32> %71, ptr addrspace(1) %34, align 4
  %72 = shufflevector <8 x i32> %68, <8 x i32> poison, <1 x i32> <i32 3>
  store <1 x i32> %72, ptr addrspace(1) %35, align 4
  %73 = shufflevector <8 x i32> %68, <8 x i32> poison, <1 x i32> <i32 4>
  store <1 x i32> %73, ptr addrspace(1) %36, align 4
  %74 = shufflevector <8 x i32> %68, <8 x i32> poison, <1 x i32> <i32 5>
  store <1 x i32> %74, ptr addrspace(1) %37, align 4
  %75 = shufflevector <8 x i32> %68, <8 x i32> poison, <1 x i32> <i32 6>
  store <1 x i32> %75, ptr addrspace(1) %38, align 4
  %76 = shufflevector <8 x i32> %68, <8 x i32> poison, <1 x i32> <i32 7>
  store <1 x i32> %76, ptr addrspace(1) %39, align 4
  ret void
}

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef range(i32 0, 1024) i32 @llvm.amdgcn.workitem.id.x() #1

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.barrier() #2

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare <8 x i32> @llvm.amdgcn.wmma.i32.16x16x16.iu8.v8i32.v4i32(i1 immarg, <4 x i32>, i1 immarg, <4 x i32>, <8 x i32>, i1 immarg) #3

attributes #0 = { mustprogress nofree norecurse nounwind willreturn "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,32" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workgroup-id-x" "amdgpu-no-workgroup-id-y" "amdgpu-no-workgroup-id-z" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #1 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #2 = { convergent mustprogress nocallback nofree nounwind willreturn }
attributes #3 = { convergent mustprogress nocallback nofree nounwind willreturn memory(none) }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
