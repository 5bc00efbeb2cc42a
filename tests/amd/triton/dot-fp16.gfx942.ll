; {"entry": "dot", "threads": 64, "sharedBytes": 0, "constants": {"N": 16, "K": 32}}
; ModuleID = 'LLVMDialectModule'
source_filename = "LLVMDialectModule"
target datalayout = "e-p:64:64-p1:64:64-p2:32:32-p3:32:32-p4:64:64-p5:32:32-p6:32:32-p7:160:256:256:32-p8:128:128:128:48-p9:192:256:256:32-i64:64-v16:16-v24:32-v32:32-v48:64-v96:128-v192:256-v256:256-v512:512-v1024:1024-v2048:2048-n32:64-S32-A5-G1-ni:7:8:9"
target triple = "amdgcn-amd-amdhsa"

; Function Attrs: mustprogress nofree norecurse nounwind willreturn memory(argmem: readwrite)
define amdgpu_kernel void @dot(ptr addrspace(1) inreg readonly captures(none) %0, ptr addrspace(1) inreg readonly captures(none) %1, ptr addrspace(1) inreg writeonly captures(none) %2, ptr addrspace(1) inreg readnone captures(none) %3, ptr addrspace(1) inreg readnone captures(none) %4) local_unnamed_addr #0 {
  %6 = tail call i32 @llvm.amdgcn.workitem.id.x()
  %7 = and i32 %6, 15
  %8 = shl nuw nsw i32 %6, 3
  %9 = and i32 %8, 480
  %10 = zext nneg i32 %9 to i64
  %11 = getelementptr half, ptr addrspace(1) %0, i64 %10
  %12 = and i32 %8, 24
  %13 = zext nneg i32 %12 to i64
  %14 = getelementptr half, ptr addrspace(1) %11, i64 %13
  %15 = load <4 x i32>, ptr addrspace(1) %14, align 16
  %16 = lshr i32 %6, 2
  %17 = and i32 %16, 12
  %18 = getelementptr half, ptr addrspace(1) %1, i64 %10
  %19 = getelementptr half, ptr addrspace(1) %18, i64 %13
  %20 = load <4 x i32>, ptr addrspace(1) %19, align 16
  %21 = shl nuw nsw i32 %7, 4
  %22 = zext nneg i32 %21 to i64
  %23 = getelementptr float, ptr addrspace(1) %2, i64 %22
  %24 = zext nneg i32 %17 to i64
  %25 = getelementptr float, ptr addrspace(1) %23, i64 %24
  %.extract = extractelement <4 x i32> %15, i64 0
  %.extract2 = extractelement <4 x i32> %15, i64 1
  %.extract4 = extractelement <4 x i32> %15, i64 2
  %.extract6 = extractelement <4 x i32> %15, i64 3
  %26 = and i32 %6, 2
  %27 = icmp eq i32 %26, 0
  %28 = select i1 %27, i32 %.extract, i32 %.extract4
  %29 = select i1 %27, i32 %.extract4, i32 %.extract
  %30 = select i1 %27, i32 %.extract2, i32 %.extract6
  %31 = select i1 %27, i32 %.extract6, i32 %.extract2
  %32 = shl nuw nsw i32 %7, 2
  %33 = and i32 %6, 16
  %34 = icmp eq i32 %33, 0
  %35 = lshr exact i32 %33, 3
  %36 = lshr i32 %6, 5
  %.lobit = and i32 %36, 1
  %37 = or disjoint i32 %32, %35
  %38 = or disjoint i32 %37, %.lobit
  %39 = shl nuw nsw i32 %38, 2
  %40 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %39, i32 %28)
  %41 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %39, i32 %30)
  %42 = xor i32 %39, 8
  %43 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %42, i32 %29)
  %44 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %42, i32 %31)
  %45 = select i1 %34, i32 %40, i32 %43
  %46 = select i1 %34, i32 %43, i32 %40
  %47 = select i1 %34, i32 %41, i32 %44
  %48 = select i1 %34, i32 %44, i32 %41
  %49 = bitcast i32 %45 to <2 x half>
  %50 = bitcast i32 %47 to <2 x half>
  %51 = bitcast i32 %46 to <2 x half>
  %52 = bitcast i32 %48 to <2 x half>
  %.extract8 = extractelement <4 x i32> %20, i64 0
  %.extract10 = extractelement <4 x i32> %20, i64 1
  %.extract12 = extractelement <4 x i32> %20, i64 2
  %.extract14 = extractelement <4 x i32> %20, i64 3
  %53 = select i1 %27, i32 %.extract8, i32 %.extract12
  %54 = select i1 %27, i32 %.extract12, i32 %.extract8
  %55 = select i1 %27, i32 %.extract10, i32 %.extract14
  %56 = select i1 %27, i32 %.extract14, i32 %.extract10
  %57 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %39, i32 %53)
  %58 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %39, i32 %55)
  %59 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %42, i32 %54)
  %60 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %42, i32 %56)
  %61 = select i1 %34, i32 %57, i32 %59
  %62 = select i1 %34, i32 %59, i32 %57
  %63 = select i1 %34, i32 %58, i32 %60
  %64 = select i1 %34, i32 %60, i32 %58
  %65 = bitcast i32 %61 to <2 x half>
  %66 = bitcast i32 %63 to <2 x half>
  %67 = bitcast i32 %62 to <2 x half>
  %68 = bitcast i32 %64 to <2 x half>
  %69 = shufflevector <2 x half> %49, <2 x half> %50, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  %70 = shufflevector <2 x half> %51, <2 x half> %52, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  %71 = shufflevector <2 x half> %65, <2 x half> %66, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  %72 = shufflevector <2 x half> %67, <2 x half> %68, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  %73 = tail call <4 x float> @llvm.amdgcn.mfma.f32.16x16x16f16(<4 x half> %71, <4 x half> %69, <4 x float> zeroinitializer, i32 0, i32 0, i32 0)
  %74 = tail call <4 x float> @llvm.amdgcn.mfma.f32.16x16x16f16(<4 x half> %72, <4 x half> %70, <4 x float> %73, i32 0, i32 0, i32 0)
  store <4 x float> %74, ptr addrspace(1) %25, align 16
  ret void
}

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef range(i32 0, 1024) i32 @llvm.amdgcn.workitem.id.x() #1

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare i32 @llvm.amdgcn.ds.bpermute(i32, i32) #2

; Function Attrs: convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none)
declare <4 x float> @llvm.amdgcn.mfma.f32.16x16x16f16(<4 x half>, <4 x half>, <4 x float>, i32 immarg, i32 immarg, i32 immarg) #3

attributes #0 = { mustprogress nofree norecurse nounwind willreturn memory(argmem: readwrite) "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,64" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workgroup-id-x" "amdgpu-no-workgroup-id-y" "amdgpu-no-workgroup-id-z" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #1 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #2 = { convergent mustprogress nocallback nofree nounwind willreturn memory(none) }
attributes #3 = { convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none) }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
