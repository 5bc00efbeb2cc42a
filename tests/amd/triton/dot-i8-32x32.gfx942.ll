; {"entry": "dot", "threads": 64, "sharedBytes": 0, "constants": {"N": 32, "K": 32}}
; ModuleID = 'LLVMDialectModule'
source_filename = "LLVMDialectModule"
target datalayout = "e-p:64:64-p1:64:64-p2:32:32-p3:32:32-p4:64:64-p5:32:32-p6:32:32-p7:160:256:256:32-p8:128:128:128:48-p9:192:256:256:32-i64:64-v16:16-v24:32-v32:32-v48:64-v96:128-v192:256-v256:256-v512:512-v1024:1024-v2048:2048-n32:64-S32-A5-G1-ni:7:8:9"
target triple = "amdgcn-amd-amdhsa"

; Function Attrs: mustprogress nofree norecurse nounwind willreturn memory(argmem: readwrite)
define amdgpu_kernel void @dot(ptr addrspace(1) inreg readonly captures(none) %0, ptr addrspace(1) inreg readonly captures(none) %1, ptr addrspace(1) inreg writeonly captures(none) %2, ptr addrspace(1) inreg readnone captures(none) %3, ptr addrspace(1) inreg readnone captures(none) %4) local_unnamed_addr #0 {
  %6 = tail call i32 @llvm.amdgcn.workitem.id.x()
  %7 = and i32 %6, 1
  %8 = icmp eq i32 %7, 0
  %9 = shl nuw nsw i32 %7, 4
  %10 = and i32 %6, 31
  %11 = shl nuw nsw i32 %6, 4
  %12 = and i32 %11, 992
  %13 = shl nuw nsw i32 %10, 5
  %14 = zext nneg i32 %12 to i64
  %15 = getelementptr i8, ptr addrspace(1) %0, i64 %14
  %16 = and i32 %6, 32
  %.not = icmp eq i32 %16, 0
  %17 = lshr exact i32 %16, 3
  %18 = zext nneg i32 %9 to i64
  %19 = getelementptr i8, ptr addrspace(1) %15, i64 %18
  %20 = load <4 x i32>, ptr addrspace(1) %19, align 16
  %21 = getelementptr i8, ptr addrspace(1) %1, i64 %14
  %22 = getelementptr i8, ptr addrspace(1) %21, i64 %18
  %23 = load <4 x i32>, ptr addrspace(1) %22, align 16
  %24 = zext nneg i32 %13 to i64
  %25 = getelementptr i32, ptr addrspace(1) %2, i64 %24
  %26 = zext nneg i32 %17 to i64
  %27 = getelementptr i32, ptr addrspace(1) %25, i64 %26
  %28 = getelementptr i8, ptr addrspace(1) %27, i64 32
  %29 = getelementptr i8, ptr addrspace(1) %27, i64 64
  %30 = getelementptr i8, ptr addrspace(1) %27, i64 96
  %.extract = extractelement <4 x i32> %20, i64 0
  %.extract2 = extractelement <4 x i32> %20, i64 1
  %.extract4 = extractelement <4 x i32> %20, i64 2
  %.extract6 = extractelement <4 x i32> %20, i64 3
  %31 = select i1 %8, i32 %.extract, i32 %.extract4
  %32 = select i1 %8, i32 %.extract4, i32 %.extract
  %33 = select i1 %8, i32 %.extract2, i32 %.extract6
  %34 = select i1 %8, i32 %.extract6, i32 %.extract2
  %35 = shl nuw nsw i32 %10, 3
  %36 = or disjoint i32 %35, %17
  %37 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %36, i32 %31)
  %38 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %36, i32 %33)
  %39 = xor i32 %36, 4
  %40 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %39, i32 %32)
  %41 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %39, i32 %34)
  %42 = select i1 %.not, i32 %37, i32 %40
  %43 = select i1 %.not, i32 %40, i32 %37
  %44 = select i1 %.not, i32 %38, i32 %41
  %45 = select i1 %.not, i32 %41, i32 %38
  %46 = bitcast i32 %42 to <4 x i8>
  %47 = bitcast i32 %44 to <4 x i8>
  %48 = bitcast i32 %43 to <4 x i8>
  %49 = bitcast i32 %45 to <4 x i8>
  %.extract8 = extractelement <4 x i32> %23, i64 0
  %.extract10 = extractelement <4 x i32> %23, i64 1
  %.extract12 = extractelement <4 x i32> %23, i64 2
  %.extract14 = extractelement <4 x i32> %23, i64 3
  %50 = select i1 %8, i32 %.extract8, i32 %.extract12
  %51 = select i1 %8, i32 %.extract12, i32 %.extract8
  %52 = select i1 %8, i32 %.extract10, i32 %.extract14
  %53 = select i1 %8, i32 %.extract14, i32 %.extract10
  %54 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %36, i32 %50)
  %55 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %36, i32 %52)
  %56 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %39, i32 %51)
  %57 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %39, i32 %53)
  %58 = select i1 %.not, i32 %54, i32 %56
  %59 = select i1 %.not, i32 %56, i32 %54
  %60 = select i1 %.not, i32 %55, i32 %57
  %61 = select i1 %.not, i32 %57, i32 %55
  %62 = bitcast i32 %58 to <4 x i8>
  %63 = bitcast i32 %60 to <4 x i8>
  %64 = bitcast i32 %59 to <4 x i8>
  %65 = bitcast i32 %61 to <4 x i8>
  %66 = shufflevector <4 x i8> %46, <4 x i8> %47, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7>
  %67 = bitcast <8 x i8> %66 to i64
  %68 = shufflevector <4 x i8> %48, <4 x i8> %49, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7>
  %69 = bitcast <8 x i8> %68 to i64
  %70 = shufflevector <4 x i8> %62, <4 x i8> %63, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7>
  %71 = bitcast <8 x i8> %70 to i64
  %72 = shufflevector <4 x i8> %64, <4 x i8> %65, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7>
  %73 = bitcast <8 x i8> %72 to i64
  %74 = tail call <16 x i32> @llvm.amdgcn.mfma.i32.32x32x16.i8(i64 %71, i64 %67, <16 x i32> zeroinitializer, i32 0, i32 0, i32 0)
  %75 = tail call <16 x i32> @llvm.amdgcn.mfma.i32.32x32x16.i8(i64 %73, i64 %69, <16 x i32> %74, i32 0, i32 0, i32 0)
  %76 = shufflevector <16 x i32> %75, <16 x i32> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x i32> %76, ptr addrspace(1) %27, align 16
  %77 = shufflevector <16 x i32> %75, <16 x i32> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x i32> %77, ptr addrspace(1) %28, align 16
  %78 = shufflevector <16 x i32> %75, <16 x i32> poison, <4 x i32> <i32 8, i32 9, i32 10, i32 11>
  store <4 x i32> %78, ptr addrspace(1) %29, align 16
  %79 = shufflevector <16 x i32> %75, <16 x i32> poison, <4 x i32> <i32 12, i32 13, i32 14, i32 15>
  store <4 x i32> %79, ptr addrspace(1) %30, align 16
  ret void
}

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef range(i32 0, 1024) i32 @llvm.amdgcn.workitem.id.x() #1

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare i32 @llvm.amdgcn.ds.bpermute(i32, i32) #2

; Function Attrs: convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none)
declare <16 x i32> @llvm.amdgcn.mfma.i32.32x32x16.i8(i64, i64, <16 x i32>, i32 immarg, i32 immarg, i32 immarg) #3

attributes #0 = { mustprogress nofree norecurse nounwind willreturn memory(argmem: readwrite) "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,64" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workgroup-id-x" "amdgpu-no-workgroup-id-y" "amdgpu-no-workgroup-id-z" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #1 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #2 = { convergent mustprogress nocallback nofree nounwind willreturn memory(none) }
attributes #3 = { convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none) }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
