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
  %12 = and i32 %6, 1
  %13 = icmp eq i32 %12, 0
  %14 = shl nuw nsw i32 %12, 3
  %15 = zext nneg i32 %14 to i64
  %16 = getelementptr bfloat, ptr addrspace(1) %11, i64 %15
  %17 = load <4 x i32>, ptr addrspace(1) %16, align 16
  %18 = and i32 %6, 32
  %.not = icmp eq i32 %18, 0
  %19 = lshr exact i32 %18, 3
  %20 = getelementptr bfloat, ptr addrspace(1) %1, i64 %10
  %21 = getelementptr bfloat, ptr addrspace(1) %20, i64 %15
  %22 = load <4 x i32>, ptr addrspace(1) %21, align 16
  %23 = shl nuw nsw i32 %7, 5
  %24 = zext nneg i32 %23 to i64
  %25 = getelementptr float, ptr addrspace(1) %2, i64 %24
  %26 = zext nneg i32 %19 to i64
  %27 = getelementptr float, ptr addrspace(1) %25, i64 %26
  %28 = getelementptr i8, ptr addrspace(1) %27, i64 32
  %29 = getelementptr i8, ptr addrspace(1) %27, i64 64
  %30 = getelementptr i8, ptr addrspace(1) %27, i64 96
  %.extract = extractelement <4 x i32> %17, i64 0
  %.extract2 = extractelement <4 x i32> %17, i64 1
  %.extract4 = extractelement <4 x i32> %17, i64 2
  %.extract6 = extractelement <4 x i32> %17, i64 3
  %31 = select i1 %13, i32 %.extract, i32 %.extract4
  %32 = select i1 %13, i32 %.extract4, i32 %.extract
  %33 = select i1 %13, i32 %.extract2, i32 %.extract6
  %34 = select i1 %13, i32 %.extract6, i32 %.extract2
  %35 = shl nuw nsw i32 %7, 3
  %36 = or disjoint i32 %35, %19
  %37 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %36, i32 %31)
  %38 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %36, i32 %33)
  %39 = xor i32 %36, 4
  %40 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %39, i32 %32)
  %41 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %39, i32 %34)
  %42 = select i1 %.not, i32 %37, i32 %40
  %43 = select i1 %.not, i32 %40, i32 %37
  %44 = select i1 %.not, i32 %38, i32 %41
  %45 = select i1 %.not, i32 %41, i32 %38
  %extelt.offset = lshr i32 %44, 16
  %extelt.offset16 = lshr i32 %45, 16
  %.extract8 = extractelement <4 x i32> %22, i64 0
  %.extract10 = extractelement <4 x i32> %22, i64 1
  %.extract12 = extractelement <4 x i32> %22, i64 2
  %.extract14 = extractelement <4 x i32> %22, i64 3
  %46 = select i1 %13, i32 %.extract8, i32 %.extract12
  %47 = select i1 %13, i32 %.extract12, i32 %.extract8
  %48 = select i1 %13, i32 %.extract10, i32 %.extract14
  %49 = select i1 %13, i32 %.extract14, i32 %.extract10
  %50 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %36, i32 %46)
  %51 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %36, i32 %48)
  %52 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %39, i32 %47)
  %53 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %39, i32 %49)
  %54 = select i1 %.not, i32 %50, i32 %52
  %55 = select i1 %.not, i32 %52, i32 %50
  %56 = select i1 %.not, i32 %51, i32 %53
  %57 = select i1 %.not, i32 %53, i32 %51
  %extelt.offset18 = lshr i32 %56, 16
  %extelt.offset20 = lshr i32 %57, 16
  %58 = insertelement <2 x i32> poison, i32 %42, i64 0
  %59 = bitcast <2 x i32> %58 to <4 x i16>
  %60 = insertelement <2 x i32> poison, i32 %44, i64 0
  %61 = insertelement <2 x i32> %60, i32 %extelt.offset, i64 1
  %62 = trunc <2 x i32> %61 to <2 x i16>
  %63 = shufflevector <2 x i16> %62, <2 x i16> poison, <4 x i32> <i32 0, i32 1, i32 poison, i32 poison>
  %64 = shufflevector <4 x i16> %59, <4 x i16> %63, <4 x i32> <i32 0, i32 1, i32 4, i32 5>
  %65 = insertelement <2 x i32> poison, i32 %43, i64 0
  %66 = bitcast <2 x i32> %65 to <4 x i16>
  %67 = insertelement <2 x i32> poison, i32 %45, i64 0
  %68 = insertelement <2 x i32> %67, i32 %extelt.offset16, i64 1
  %69 = trunc <2 x i32> %68 to <2 x i16>
  %70 = shufflevector <2 x i16> %69, <2 x i16> poison, <4 x i32> <i32 0, i32 1, i32 poison, i32 poison>
  %71 = shufflevector <4 x i16> %66, <4 x i16> %70, <4 x i32> <i32 0, i32 1, i32 4, i32 5>
  %72 = insertelement <2 x i32> poison, i32 %54, i64 0
  %73 = bitcast <2 x i32> %72 to <4 x i16>
  %74 = insertelement <2 x i32> poison, i32 %56, i64 0
  %75 = insertelement <2 x i32> %74, i32 %extelt.offset18, i64 1
  %76 = trunc <2 x i32> %75 to <2 x i16>
  %77 = shufflevector <2 x i16> %76, <2 x i16> poison, <4 x i32> <i32 0, i32 1, i32 poison, i32 poison>
  %78 = shufflevector <4 x i16> %73, <4 x i16> %77, <4 x i32> <i32 0, i32 1, i32 4, i32 5>
  %79 = insertelement <2 x i32> poison, i32 %55, i64 0
  %80 = bitcast <2 x i32> %79 to <4 x i16>
  %81 = insertelement <2 x i32> poison, i32 %57, i64 0
  %82 = insertelement <2 x i32> %81, i32 %extelt.offset20, i64 1
  %83 = trunc <2 x i32> %82 to <2 x i16>
  %84 = shufflevector <2 x i16> %83, <2 x i16> poison, <4 x i32> <i32 0, i32 1, i32 poison, i32 poison>
  %85 = shufflevector <4 x i16> %80, <4 x i16> %84, <4 x i32> <i32 0, i32 1, i32 4, i32 5>
  %86 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8bf16.1k(<4 x i16> %78, <4 x i16> %64, <16 x float> zeroinitializer, i32 0, i32 0, i32 0)
  %87 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8bf16.1k(<4 x i16> %85, <4 x i16> %71, <16 x float> %86, i32 0, i32 0, i32 0)
  %88 = shufflevector <16 x float> %87, <16 x float> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x float> %88, ptr addrspace(1) %27, align 16
  %89 = shufflevector <16 x float> %87, <16 x float> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x float> %89, ptr addrspace(1) %28, align 16
  %90 = shufflevector <16 x float> %87, <16 x float> poison, <4 x i32> <i32 8, i32 9, i32 10, i32 11>
  store <4 x float> %90, ptr addrspace(1) %29, align 16
  %91 = shufflevector <16 x float> %87, <16 x float> poison, <4 x i32> <i32 12, i32 13, i32 14, i32 15>
  store <4 x float> %91, ptr addrspace(1) %30, align 16
  ret void
}

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef range(i32 0, 1024) i32 @llvm.amdgcn.workitem.id.x() #1

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare i32 @llvm.amdgcn.ds.bpermute(i32, i32) #2

; Function Attrs: convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none)
declare <16 x float> @llvm.amdgcn.mfma.f32.32x32x8bf16.1k(<4 x i16>, <4 x i16>, <16 x float>, i32 immarg, i32 immarg, i32 immarg) #3

attributes #0 = { mustprogress nofree norecurse nounwind willreturn memory(argmem: readwrite) "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,64" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workgroup-id-x" "amdgpu-no-workgroup-id-y" "amdgpu-no-workgroup-id-z" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #1 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #2 = { convergent mustprogress nocallback nofree nounwind willreturn memory(none) }
attributes #3 = { convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none) }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
