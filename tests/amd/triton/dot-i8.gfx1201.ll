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
  %21 = lshr i32 %6, 1
  %22 = and i32 %21, 8
  %23 = getelementptr i8, ptr addrspace(1) %1, i64 %11
  %24 = getelementptr i8, ptr addrspace(1) %1, i64 %13
  %25 = getelementptr i8, ptr addrspace(1) %23, i64 %16
  %26 = getelementptr i8, ptr addrspace(1) %24, i64 %16
  %27 = load <16 x i8>, ptr addrspace(1) %25, align 16
  %28 = load <16 x i8>, ptr addrspace(1) %26, align 16
  %29 = shl nuw nsw i32 %7, 4
  %30 = zext nneg i32 %29 to i64
  %31 = getelementptr i32, ptr addrspace(1) %2, i64 %30
  %32 = zext nneg i32 %22 to i64
  %33 = getelementptr i32, ptr addrspace(1) %31, i64 %32
  %34 = getelementptr i8, ptr addrspace(1) %33, i64 16
  %35 = and i32 %8, 496
  %36 = and i32 %6, 24
  %37 = xor i32 %35, %36
  %38 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %37
  %39 = shufflevector <16 x i8> %19, <16 x i8> poison, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7>
  store <8 x i8> %39, ptr addrspace(3) %38, align 8
  %40 = xor i32 %37, 8
  %41 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %40
  %42 = shufflevector <16 x i8> %19, <16 x i8> poison, <8 x i32> <i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 14, i32 15>
  store <8 x i8> %42, ptr addrspace(3) %41, align 8
  %43 = xor i32 %37, 544
  %44 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %43
  %45 = shufflevector <16 x i8> %20, <16 x i8> poison, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7>
  store <8 x i8> %45, ptr addrspace(3) %44, align 8
  %46 = xor i32 %37, 552
  %47 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %46
  %48 = shufflevector <16 x i8> %20, <16 x i8> poison, <8 x i32> <i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 14, i32 15>
  store <8 x i8> %48, ptr addrspace(3) %47, align 8
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %49 = shl nuw nsw i32 %7, 6
  %50 = shl nuw nsw i32 %6, 2
  %51 = and i32 %50, 56
  %52 = xor i32 %51, %22
  %53 = or disjoint i32 %52, %49
  %54 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %53
  %55 = load <2 x i32>, ptr addrspace(3) %54, align 8
  %56 = xor i32 %53, 16
  %57 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %56
  %58 = load <2 x i32>, ptr addrspace(3) %57, align 8
  %59 = xor i32 %53, 32
  %60 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %59
  %61 = load <2 x i32>, ptr addrspace(3) %60, align 8
  %62 = xor i32 %53, 48
  %63 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %62
  %64 = load <2 x i32>, ptr addrspace(3) %63, align 8
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %65 = shufflevector <16 x i8> %27, <16 x i8> poison, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7>
  store <8 x i8> %65, ptr addrspace(3) %38, align 8
  %66 = shufflevector <16 x i8> %27, <16 x i8> poison, <8 x i32> <i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 14, i32 15>
  store <8 x i8> %66, ptr addrspace(3) %41, align 8
  %67 = shufflevector <16 x i8> %28, <16 x i8> poison, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7>
  store <8 x i8> %67, ptr addrspace(3) %44, align 8
  %68 = shufflevector <16 x i8> %28, <16 x i8> poison, <8 x i32> <i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 14, i32 15>
  store <8 x i8> %68, ptr addrspace(3) %47, align 8
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %69 = load <2 x i32>, ptr addrspace(3) %54, align 8
  %70 = load <2 x i32>, ptr addrspace(3) %57, align 8
  %71 = load <2 x i32>, ptr addrspace(3) %60, align 8
  %72 = load <2 x i32>, ptr addrspace(3) %63, align 8
  %73 = tail call <8 x i32> @llvm.amdgcn.wmma.i32.16x16x16.iu8.v8i32.v2i32(i1 true, <2 x i32> %69, i1 true, <2 x i32> %55, <8 x i32> zeroinitializer, i1 false)
  %74 = tail call <8 x i32> @llvm.amdgcn.wmma.i32.16x16x16.iu8.v8i32.v2i32(i1 true, <2 x i32> %70, i1 true, <2 x i32> %58, <8 x i32> %73, i1 false)
  %75 = tail call <8 x i32> @llvm.amdgcn.wmma.i32.16x16x16.iu8.v8i32.v2i32(i1 true, <2 x i32> %71, i1 true, <2 x i32> %61, <8 x i32> %74, i1 false)
  %76 = tail call <8 x i32> @llvm.amdgcn.wmma.i32.16x16x16.iu8.v8i32.v2i32(i1 true, <2 x i32> %72, i1 true, <2 x i32> %64, <8 x i32> %75, i1 false)
  %77 = shufflevector <8 x i32> %76, <8 x i32> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x i32> %77, ptr addrspace(1) %33, align 16
  %78 = shufflevector <8 x i32> %76, <8 x i32> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x i32> %78, ptr addrspace(1) %34, align 16
  ret void
}

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef range(i32 0, 1024) i32 @llvm.amdgcn.workitem.id.x() #1

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.barrier() #2

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare <8 x i32> @llvm.amdgcn.wmma.i32.16x16x16.iu8.v8i32.v2i32(i1 immarg, <2 x i32>, i1 immarg, <2 x i32>, <8 x i32>, i1 immarg) #3

attributes #0 = { mustprogress nofree norecurse nounwind willreturn "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,32" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #1 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #2 = { convergent mustprogress nocallback nofree nounwind willreturn }
attributes #3 = { convergent mustprogress nocallback nofree nounwind willreturn memory(none) }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
