; {"entry": "dot", "threads": 64, "sharedBytes": 0, "constants": {"N": 32, "K": 16}}
; ModuleID = 'LLVMDialectModule'
source_filename = "LLVMDialectModule"
target datalayout = "e-p:64:64-p1:64:64-p2:32:32-p3:32:32-p4:64:64-p5:32:32-p6:32:32-p7:160:256:256:32-p8:128:128:128:48-p9:192:256:256:32-i64:64-v16:16-v24:32-v32:32-v48:64-v96:128-v192:256-v256:256-v512:512-v1024:1024-v2048:2048-n32:64-S32-A5-G1-ni:7:8:9"
target triple = "amdgcn-amd-amdhsa"

; Function Attrs: mustprogress nofree norecurse nounwind willreturn memory(argmem: readwrite)
define amdgpu_kernel void @dot(ptr addrspace(1) inreg readonly captures(none) %0, ptr addrspace(1) inreg readonly captures(none) %1, ptr addrspace(1) inreg writeonly captures(none) %2, ptr addrspace(1) inreg readnone captures(none) %3, ptr addrspace(1) inreg readnone captures(none) %4) local_unnamed_addr #0 {
  %6 = tail call i32 @llvm.amdgcn.workitem.id.x()
  %7 = and i32 %6, 31
  %8 = shl nuw nsw i32 %6, 3
  %9 = and i32 %8, 496
  %10 = zext nneg i32 %9 to i64
  %11 = getelementptr bfloat, ptr addrspace(1) %0, i64 %10
  %12 = and i32 %8, 8
  %13 = zext nneg i32 %12 to i64
  %14 = getelementptr bfloat, ptr addrspace(1) %11, i64 %13
  %15 = load <4 x i32>, ptr addrspace(1) %14, align 16
  %16 = lshr i32 %6, 3
  %17 = and i32 %16, 4
  %18 = getelementptr bfloat, ptr addrspace(1) %1, i64 %10
  %19 = getelementptr bfloat, ptr addrspace(1) %18, i64 %13
  %20 = load <4 x i32>, ptr addrspace(1) %19, align 16
  %21 = shl nuw nsw i32 %7, 5
  %22 = zext nneg i32 %21 to i64
  %23 = getelementptr float, ptr addrspace(1) %2, i64 %22
  %24 = zext nneg i32 %17 to i64
  %25 = getelementptr float, ptr addrspace(1) %23, i64 %24
  %26 = getelementptr i8, ptr addrspace(1) %25, i64 32
  %27 = getelementptr i8, ptr addrspace(1) %25, i64 64
  %28 = getelementptr i8, ptr addrspace(1) %25, i64 96
  %.extract = extractelement <4 x i32> %15, i64 0
  %.extract2 = extractelement <4 x i32> %15, i64 1
  %.extract4 = extractelement <4 x i32> %15, i64 2
  %.extract6 = extractelement <4 x i32> %15, i64 3
  %29 = shl nuw nsw i32 %7, 3
  %30 = or disjoint i32 %29, %17
  %31 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %30, i32 %.extract)
  %32 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %30, i32 %.extract2)
  %33 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %30, i32 %.extract4)
  %34 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %30, i32 %.extract6)
  %35 = bitcast i32 %31 to <2 x bfloat>
  %36 = bitcast i32 %32 to <2 x bfloat>
  %37 = bitcast i32 %33 to <2 x bfloat>
  %38 = shufflevector <2 x bfloat> %37, <2 x bfloat> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %39 = bitcast i32 %34 to <2 x bfloat>
  %40 = shufflevector <2 x bfloat> %39, <2 x bfloat> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %.extract8 = extractelement <4 x i32> %20, i64 0
  %.extract10 = extractelement <4 x i32> %20, i64 1
  %.extract12 = extractelement <4 x i32> %20, i64 2
  %.extract14 = extractelement <4 x i32> %20, i64 3
  %41 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %30, i32 %.extract8)
  %42 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %30, i32 %.extract10)
  %43 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %30, i32 %.extract12)
  %44 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %30, i32 %.extract14)
  %45 = bitcast i32 %41 to <2 x bfloat>
  %46 = bitcast i32 %42 to <2 x bfloat>
  %47 = bitcast i32 %43 to <2 x bfloat>
  %48 = shufflevector <2 x bfloat> %47, <2 x bfloat> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %49 = bitcast i32 %44 to <2 x bfloat>
  %50 = shufflevector <2 x bfloat> %49, <2 x bfloat> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %51 = shufflevector <2 x bfloat> %35, <2 x bfloat> %36, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 poison, i32 poison, i32 poison, i32 poison>
  %52 = shufflevector <8 x bfloat> %51, <8 x bfloat> %38, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 8, i32 9, i32 poison, i32 poison>
  %53 = shufflevector <8 x bfloat> %52, <8 x bfloat> %40, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 8, i32 9>
  %54 = shufflevector <2 x bfloat> %45, <2 x bfloat> %46, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 poison, i32 poison, i32 poison, i32 poison>
  %55 = shufflevector <8 x bfloat> %54, <8 x bfloat> %48, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 8, i32 9, i32 poison, i32 poison>
  %56 = shufflevector <8 x bfloat> %55, <8 x bfloat> %50, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 8, i32 9>
  %57 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x16.bf16(<8 x bfloat> %56, <8 x bfloat> %53, <16 x float> zeroinitializer, i32 0, i32 0, i32 0)
  %58 = shufflevector <16 x float> %57, <16 x float> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x float> %58, ptr addrspace(1) %25, align 16
  %59 = shufflevector <16 x float> %57, <16 x float> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x float> %59, ptr addrspace(1) %26, align 16
  %60 = shufflevector <16 x float> %57, <16 x float> poison, <4 x i32> <i32 8, i32 9, i32 10, i32 11>
  store <4 x float> %60, ptr addrspace(1) %27, align 16
  %61 = shufflevector <16 x float> %57, <16 x float> poison, <4 x i32> <i32 12, i32 13, i32 14, i32 15>
  store <4 x float> %61, ptr addrspace(1) %28, align 16
  ret void
}

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef range(i32 0, 1024) i32 @llvm.amdgcn.workitem.id.x() #1

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare i32 @llvm.amdgcn.ds.bpermute(i32, i32) #2

; Function Attrs: convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none)
declare <16 x float> @llvm.amdgcn.mfma.f32.32x32x16.bf16(<8 x bfloat>, <8 x bfloat>, <16 x float>, i32 immarg, i32 immarg, i32 immarg) #3

attributes #0 = { mustprogress nofree norecurse nounwind willreturn memory(argmem: readwrite) "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,64" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workgroup-id-x" "amdgpu-no-workgroup-id-y" "amdgpu-no-workgroup-id-z" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #1 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #2 = { convergent mustprogress nocallback nofree nounwind willreturn memory(none) }
attributes #3 = { convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none) }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
