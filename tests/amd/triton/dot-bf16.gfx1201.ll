; {"entry": "dot", "threads": 32, "sharedBytes": 0, "constants": {"N": 16, "K": 32}}
; ModuleID = 'LLVMDialectModule'
source_filename = "LLVMDialectModule"
target datalayout = "e-p:64:64-p1:64:64-p2:32:32-p3:32:32-p4:64:64-p5:32:32-p6:32:32-p7:160:256:256:32-p8:128:128:128:48-p9:192:256:256:32-i64:64-v16:16-v24:32-v32:32-v48:64-v96:128-v192:256-v256:256-v512:512-v1024:1024-v2048:2048-n32:64-S32-A5-G1-ni:7:8:9"
target triple = "amdgcn-amd-amdhsa"

; Function Attrs: mustprogress nofree norecurse nounwind willreturn memory(argmem: readwrite)
define amdgpu_kernel void @dot(ptr addrspace(1) inreg readonly captures(none) %0, ptr addrspace(1) inreg readonly captures(none) %1, ptr addrspace(1) inreg writeonly captures(none) %2, ptr addrspace(1) inreg readnone captures(none) %3, ptr addrspace(1) inreg readnone captures(none) %4) local_unnamed_addr #0 {
  %6 = tail call i32 @llvm.amdgcn.workitem.id.x()
  %7 = shl nuw nsw i32 %6, 3
  %8 = and i32 %7, 224
  %9 = or disjoint i32 %8, 256
  %10 = zext nneg i32 %8 to i64
  %11 = getelementptr bfloat, ptr addrspace(1) %0, i64 %10
  %12 = zext nneg i32 %9 to i64
  %13 = getelementptr bfloat, ptr addrspace(1) %0, i64 %12
  %14 = and i32 %7, 24
  %15 = zext nneg i32 %14 to i64
  %16 = getelementptr bfloat, ptr addrspace(1) %11, i64 %15
  %17 = getelementptr bfloat, ptr addrspace(1) %13, i64 %15
  %18 = load <4 x i32>, ptr addrspace(1) %16, align 16
  %19 = load <4 x i32>, ptr addrspace(1) %17, align 16
  %20 = and i32 %6, 16
  %21 = lshr exact i32 %20, 1
  %22 = getelementptr bfloat, ptr addrspace(1) %1, i64 %10
  %23 = getelementptr bfloat, ptr addrspace(1) %1, i64 %12
  %24 = getelementptr bfloat, ptr addrspace(1) %22, i64 %15
  %25 = getelementptr bfloat, ptr addrspace(1) %23, i64 %15
  %26 = load <4 x i32>, ptr addrspace(1) %24, align 16
  %27 = load <4 x i32>, ptr addrspace(1) %25, align 16
  %28 = shl nuw nsw i32 %6, 4
  %29 = and i32 %28, 240
  %30 = zext nneg i32 %29 to i64
  %31 = getelementptr float, ptr addrspace(1) %2, i64 %30
  %32 = zext nneg i32 %21 to i64
  %33 = getelementptr float, ptr addrspace(1) %31, i64 %32
  %34 = getelementptr i8, ptr addrspace(1) %33, i64 16
  %.extract = extractelement <4 x i32> %18, i64 0
  %.extract2 = extractelement <4 x i32> %18, i64 1
  %.extract4 = extractelement <4 x i32> %18, i64 2
  %.extract6 = extractelement <4 x i32> %18, i64 3
  %.extract8 = extractelement <4 x i32> %19, i64 0
  %.extract10 = extractelement <4 x i32> %19, i64 1
  %.extract12 = extractelement <4 x i32> %19, i64 2
  %.extract14 = extractelement <4 x i32> %19, i64 3
  %35 = and i32 %6, 2
  %36 = icmp eq i32 %35, 0
  %37 = select i1 %36, i32 %.extract, i32 %.extract8
  %38 = select i1 %36, i32 %.extract8, i32 %.extract
  %39 = select i1 %36, i32 %.extract2, i32 %.extract10
  %40 = select i1 %36, i32 %.extract10, i32 %.extract2
  %41 = select i1 %36, i32 %.extract4, i32 %.extract12
  %42 = select i1 %36, i32 %.extract12, i32 %.extract4
  %43 = select i1 %36, i32 %.extract6, i32 %.extract14
  %44 = select i1 %36, i32 %.extract14, i32 %.extract6
  %45 = and i32 %28, 112
  %46 = and i32 %6, 8
  %47 = icmp eq i32 %46, 0
  %.lobit = lshr exact i32 %20, 2
  %48 = or disjoint i32 %.lobit, %45
  %49 = or disjoint i32 %48, %46
  %50 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %49, i32 %37)
  %51 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %49, i32 %39)
  %52 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %49, i32 %41)
  %53 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %49, i32 %43)
  %54 = xor i32 %49, 8
  %55 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %54, i32 %38)
  %56 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %54, i32 %40)
  %57 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %54, i32 %42)
  %58 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %54, i32 %44)
  %59 = select i1 %47, i32 %50, i32 %55
  %60 = select i1 %47, i32 %55, i32 %50
  %61 = select i1 %47, i32 %51, i32 %56
  %62 = select i1 %47, i32 %56, i32 %51
  %63 = select i1 %47, i32 %52, i32 %57
  %64 = select i1 %47, i32 %57, i32 %52
  %65 = select i1 %47, i32 %53, i32 %58
  %66 = select i1 %47, i32 %58, i32 %53
  %67 = bitcast i32 %59 to <2 x bfloat>
  %68 = bitcast i32 %61 to <2 x bfloat>
  %69 = bitcast i32 %63 to <2 x bfloat>
  %70 = shufflevector <2 x bfloat> %69, <2 x bfloat> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %71 = bitcast i32 %65 to <2 x bfloat>
  %72 = shufflevector <2 x bfloat> %71, <2 x bfloat> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %73 = bitcast i32 %60 to <2 x bfloat>
  %74 = bitcast i32 %62 to <2 x bfloat>
  %75 = bitcast i32 %64 to <2 x bfloat>
  %76 = shufflevector <2 x bfloat> %75, <2 x bfloat> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %77 = bitcast i32 %66 to <2 x bfloat>
  %78 = shufflevector <2 x bfloat> %77, <2 x bfloat> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %.extract16 = extractelement <4 x i32> %26, i64 0
  %.extract18 = extractelement <4 x i32> %26, i64 1
  %.extract20 = extractelement <4 x i32> %26, i64 2
  %.extract22 = extractelement <4 x i32> %26, i64 3
  %.extract24 = extractelement <4 x i32> %27, i64 0
  %.extract26 = extractelement <4 x i32> %27, i64 1
  %.extract28 = extractelement <4 x i32> %27, i64 2
  %.extract30 = extractelement <4 x i32> %27, i64 3
  %79 = select i1 %36, i32 %.extract16, i32 %.extract24
  %80 = select i1 %36, i32 %.extract24, i32 %.extract16
  %81 = select i1 %36, i32 %.extract18, i32 %.extract26
  %82 = select i1 %36, i32 %.extract26, i32 %.extract18
  %83 = select i1 %36, i32 %.extract20, i32 %.extract28
  %84 = select i1 %36, i32 %.extract28, i32 %.extract20
  %85 = select i1 %36, i32 %.extract22, i32 %.extract30
  %86 = select i1 %36, i32 %.extract30, i32 %.extract22
  %87 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %49, i32 %79)
  %88 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %49, i32 %81)
  %89 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %49, i32 %83)
  %90 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %49, i32 %85)
  %91 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %54, i32 %80)
  %92 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %54, i32 %82)
  %93 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %54, i32 %84)
  %94 = tail call i32 @llvm.amdgcn.ds.bpermute(i32 %54, i32 %86)
  %95 = select i1 %47, i32 %87, i32 %91
  %96 = select i1 %47, i32 %91, i32 %87
  %97 = select i1 %47, i32 %88, i32 %92
  %98 = select i1 %47, i32 %92, i32 %88
  %99 = select i1 %47, i32 %89, i32 %93
  %100 = select i1 %47, i32 %93, i32 %89
  %101 = select i1 %47, i32 %90, i32 %94
  %102 = select i1 %47, i32 %94, i32 %90
  %103 = bitcast i32 %95 to <2 x bfloat>
  %104 = bitcast i32 %97 to <2 x bfloat>
  %105 = bitcast i32 %99 to <2 x bfloat>
  %106 = shufflevector <2 x bfloat> %105, <2 x bfloat> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %107 = bitcast i32 %101 to <2 x bfloat>
  %108 = shufflevector <2 x bfloat> %107, <2 x bfloat> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %109 = bitcast i32 %96 to <2 x bfloat>
  %110 = bitcast i32 %98 to <2 x bfloat>
  %111 = bitcast i32 %100 to <2 x bfloat>
  %112 = shufflevector <2 x bfloat> %111, <2 x bfloat> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %113 = bitcast i32 %102 to <2 x bfloat>
  %114 = shufflevector <2 x bfloat> %113, <2 x bfloat> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %115 = shufflevector <2 x bfloat> %67, <2 x bfloat> %68, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 poison, i32 poison, i32 poison, i32 poison>
  %116 = shufflevector <8 x bfloat> %115, <8 x bfloat> %70, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 8, i32 9, i32 poison, i32 poison>
  %117 = shufflevector <8 x bfloat> %116, <8 x bfloat> %72, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 8, i32 9>
  %118 = bitcast <8 x bfloat> %117 to <8 x i16>
  %119 = shufflevector <2 x bfloat> %73, <2 x bfloat> %74, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 poison, i32 poison, i32 poison, i32 poison>
  %120 = shufflevector <8 x bfloat> %119, <8 x bfloat> %76, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 8, i32 9, i32 poison, i32 poison>
  %121 = shufflevector <8 x bfloat> %120, <8 x bfloat> %78, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 8, i32 9>
  %122 = bitcast <8 x bfloat> %121 to <8 x i16>
  %123 = shufflevector <2 x bfloat> %103, <2 x bfloat> %104, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 poison, i32 poison, i32 poison, i32 poison>
  %124 = shufflevector <8 x bfloat> %123, <8 x bfloat> %106, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 8, i32 9, i32 poison, i32 poison>
  %125 = shufflevector <8 x bfloat> %124, <8 x bfloat> %108, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 8, i32 9>
  %126 = bitcast <8 x bfloat> %125 to <8 x i16>
  %127 = shufflevector <2 x bfloat> %109, <2 x bfloat> %110, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 poison, i32 poison, i32 poison, i32 poison>
  %128 = shufflevector <8 x bfloat> %127, <8 x bfloat> %112, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 8, i32 9, i32 poison, i32 poison>
  %129 = shufflevector <8 x bfloat> %128, <8 x bfloat> %114, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 8, i32 9>
  %130 = bitcast <8 x bfloat> %129 to <8 x i16>
  %131 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.bf16.v8f32.v8i16(<8 x i16> %126, <8 x i16> %118, <8 x float> zeroinitializer)
  %132 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.bf16.v8f32.v8i16(<8 x i16> %130, <8 x i16> %122, <8 x float> %131)
  %133 = shufflevector <8 x float> %132, <8 x float> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x float> %133, ptr addrspace(1) %33, align 16
  %134 = shufflevector <8 x float> %132, <8 x float> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x float> %134, ptr addrspace(1) %34, align 16
  ret void
}

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef range(i32 0, 1024) i32 @llvm.amdgcn.workitem.id.x() #1

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare i32 @llvm.amdgcn.ds.bpermute(i32, i32) #2

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.bf16.v8f32.v8i16(<8 x i16>, <8 x i16>, <8 x float>) #2

attributes #0 = { mustprogress nofree norecurse nounwind willreturn memory(argmem: readwrite) "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,32" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #1 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #2 = { convergent mustprogress nocallback nofree nounwind willreturn memory(none) }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
