; {"entry": "dot", "threads": 64, "sharedBytes": 0, "constants": {"N": 16, "K": 32}}
; ModuleID = 'LLVMDialectModule'
source_filename = "LLVMDialectModule"
target datalayout = "e-p:64:64-p1:64:64-p2:32:32-p3:32:32-p4:64:64-p5:32:32-p6:32:32-p7:160:256:256:32-p8:128:128:128:48-p9:192:256:256:32-i64:64-v16:16-v24:32-v32:32-v48:64-v96:128-v192:256-v256:256-v512:512-v1024:1024-v2048:2048-n32:64-S32-A5-G1-ni:7:8:9"
target triple = "amdgcn-amd-amdhsa"

; Function Attrs: mustprogress nofree norecurse nounwind willreturn memory(argmem: readwrite)
define amdgpu_kernel void @dot(ptr addrspace(1) inreg readonly captures(none) %0, ptr addrspace(1) inreg readonly captures(none) %1, ptr addrspace(1) inreg writeonly captures(none) %2, ptr addrspace(1) inreg readnone captures(none) %3, ptr addrspace(1) inreg readnone captures(none) %4) local_unnamed_addr #0 {
  %6 = tail call i32 @llvm.amdgcn.workitem.id.x()
  %7 = shl nuw nsw i32 %6, 3
  %8 = and i32 %7, 480
  %9 = zext nneg i32 %8 to i64
  %10 = getelementptr half, ptr addrspace(1) %0, i64 %9
  %11 = and i32 %7, 24
  %12 = zext nneg i32 %11 to i64
  %13 = getelementptr half, ptr addrspace(1) %10, i64 %12
  %14 = load <4 x i32>, ptr addrspace(1) %13, align 16
  %15 = lshr i32 %6, 2
  %16 = and i32 %15, 12
  %17 = getelementptr half, ptr addrspace(1) %1, i64 %9
  %18 = getelementptr half, ptr addrspace(1) %17, i64 %12
  %19 = load <4 x i32>, ptr addrspace(1) %18, align 16
  %20 = shl nuw nsw i32 %6, 4
  %21 = and i32 %20, 240
  %22 = zext nneg i32 %21 to i64
  %23 = getelementptr float, ptr addrspace(1) %2, i64 %22
  %24 = zext nneg i32 %16 to i64
  %25 = getelementptr float, ptr addrspace(1) %23, i64 %24
  %.extract = extractelement <4 x i32> %14, i64 0
  %.extract2 = extractelement <4 x i32> %14, i64 1
  %.extract4 = extractelement <4 x i32> %14, i64 2
  %.extract6 = extractelement <4 x i32> %14, i64 3
  %26 = or disjoint i32 %21, %16
  %27 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %26, i32 %.extract)
  %28 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %26, i32 %.extract2)
  %29 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %26, i32 %.extract4)
  %30 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %26, i32 %.extract6)
  %31 = bitcast i32 %27 to <2 x half>
  %32 = bitcast i32 %28 to <2 x half>
  %33 = bitcast i32 %29 to <2 x half>
  %34 = shufflevector <2 x half> %33, <2 x half> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %35 = bitcast i32 %30 to <2 x half>
  %36 = shufflevector <2 x half> %35, <2 x half> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %.extract8 = extractelement <4 x i32> %19, i64 0
  %.extract10 = extractelement <4 x i32> %19, i64 1
  %.extract12 = extractelement <4 x i32> %19, i64 2
  %.extract14 = extractelement <4 x i32> %19, i64 3
  %37 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %26, i32 %.extract8)
  %38 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %26, i32 %.extract10)
  %39 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %26, i32 %.extract12)
  %40 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %26, i32 %.extract14)
  %41 = bitcast i32 %37 to <2 x half>
  %42 = bitcast i32 %38 to <2 x half>
  %43 = bitcast i32 %39 to <2 x half>
  %44 = shufflevector <2 x half> %43, <2 x half> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %45 = bitcast i32 %40 to <2 x half>
  %46 = shufflevector <2 x half> %45, <2 x half> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %47 = shufflevector <2 x half> %31, <2 x half> %32, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 poison, i32 poison, i32 poison, i32 poison>
  %48 = shufflevector <8 x half> %47, <8 x half> %34, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 8, i32 9, i32 poison, i32 poison>
  %49 = shufflevector <8 x half> %48, <8 x half> %36, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 8, i32 9>
  %50 = shufflevector <2 x half> %41, <2 x half> %42, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 poison, i32 poison, i32 poison, i32 poison>
  %51 = shufflevector <8 x half> %50, <8 x half> %44, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 8, i32 9, i32 poison, i32 poison>
  %52 = shufflevector <8 x half> %51, <8 x half> %46, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 8, i32 9>
  %53 = tail call <4 x float> @llvm.amdgcn.mfma.f32.16x16x32.f16(<8 x half> %52, <8 x half> %49, <4 x float> zeroinitializer, i32 0, i32 0, i32 0)
  store <4 x float> %53, ptr addrspace(1) %25, align 16
  ret void
}

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef range(i32 0, 1024) i32 @llvm.amdgcn.workitem.id.x() #1

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare i32 @llvm.amdgcn.ds.bpermute(i32, i32) #2

; Function Attrs: convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none)
declare <4 x float> @llvm.amdgcn.mfma.f32.16x16x32.f16(<8 x half>, <8 x half>, <4 x float>, i32 immarg, i32 immarg, i32 immarg) #3

attributes #0 = { mustprogress nofree norecurse nounwind willreturn memory(argmem: readwrite) "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,64" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workgroup-id-x" "amdgpu-no-workgroup-id-y" "amdgpu-no-workgroup-id-z" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #1 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #2 = { convergent mustprogress nocallback nofree nounwind willreturn memory(none) }
attributes #3 = { convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none) }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
