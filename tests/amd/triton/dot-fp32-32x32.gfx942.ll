; {"entry": "dot", "threads": 64, "sharedBytes": 2048, "constants": {"N": 32, "K": 16}}
; ModuleID = 'LLVMDialectModule'
source_filename = "LLVMDialectModule"
target datalayout = "e-p:64:64-p1:64:64-p2:32:32-p3:32:32-p4:64:64-p5:32:32-p6:32:32-p7:160:256:256:32-p8:128:128:128:48-p9:192:256:256:32-i64:64-v16:16-v24:32-v32:32-v48:64-v96:128-v192:256-v256:256-v512:512-v1024:1024-v2048:2048-n32:64-S32-A5-G1-ni:7:8:9"
target triple = "amdgcn-amd-amdhsa"

@global_smem = external local_unnamed_addr addrspace(3) global [0 x i8], align 16

; Function Attrs: mustprogress nofree norecurse nounwind willreturn
define amdgpu_kernel void @dot(ptr addrspace(1) inreg readonly captures(none) %0, ptr addrspace(1) inreg readonly captures(none) %1, ptr addrspace(1) inreg writeonly captures(none) %2, ptr addrspace(1) inreg readnone captures(none) %3, ptr addrspace(1) inreg readnone captures(none) %4) local_unnamed_addr #0 {
  %6 = tail call i32 @llvm.amdgcn.workitem.id.x()
  %7 = and i32 %6, 31
  %8 = shl nuw nsw i32 %6, 2
  %9 = and i32 %8, 240
  %10 = or disjoint i32 %9, 256
  %11 = zext nneg i32 %9 to i64
  %12 = getelementptr float, ptr addrspace(1) %0, i64 %11
  %13 = zext nneg i32 %10 to i64
  %14 = getelementptr float, ptr addrspace(1) %0, i64 %13
  %15 = and i32 %8, 12
  %16 = zext nneg i32 %15 to i64
  %17 = getelementptr float, ptr addrspace(1) %12, i64 %16
  %18 = getelementptr float, ptr addrspace(1) %14, i64 %16
  %19 = load <4 x float>, ptr addrspace(1) %17, align 16
  %20 = load <4 x float>, ptr addrspace(1) %18, align 16
  %21 = lshr i32 %6, 3
  %22 = and i32 %21, 4
  %23 = getelementptr float, ptr addrspace(1) %1, i64 %11
  %24 = getelementptr float, ptr addrspace(1) %1, i64 %13
  %25 = getelementptr float, ptr addrspace(1) %23, i64 %16
  %26 = getelementptr float, ptr addrspace(1) %24, i64 %16
  %27 = load <4 x float>, ptr addrspace(1) %25, align 16
  %28 = load <4 x float>, ptr addrspace(1) %26, align 16
  %29 = shl nuw nsw i32 %7, 5
  %30 = zext nneg i32 %29 to i64
  %31 = getelementptr float, ptr addrspace(1) %2, i64 %30
  %32 = zext nneg i32 %22 to i64
  %33 = getelementptr float, ptr addrspace(1) %31, i64 %32
  %34 = getelementptr i8, ptr addrspace(1) %33, i64 32
  %35 = getelementptr i8, ptr addrspace(1) %33, i64 64
  %36 = getelementptr i8, ptr addrspace(1) %33, i64 96
  %37 = shl nuw nsw i32 %6, 4
  %38 = and i32 %37, 1008
  %39 = lshr i32 %6, 1
  %40 = and i32 %39, 28
  %41 = xor i32 %38, %40
  %42 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %41
  %43 = shufflevector <4 x float> %19, <4 x float> poison, <1 x i32> zeroinitializer
  store <1 x float> %43, ptr addrspace(3) %42, align 4
  %44 = getelementptr inbounds nuw i8, ptr addrspace(3) %42, i32 1024
  %45 = shufflevector <4 x float> %20, <4 x float> poison, <1 x i32> zeroinitializer
  store <1 x float> %45, ptr addrspace(3) %44, align 4
  %46 = xor i32 %41, 4
  %47 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %46
  %48 = shufflevector <4 x float> %19, <4 x float> poison, <1 x i32> <i32 1>
  store <1 x float> %48, ptr addrspace(3) %47, align 4
  %49 = getelementptr inbounds nuw i8, ptr addrspace(3) %47, i32 1024
  %50 = shufflevector <4 x float> %20, <4 x float> poison, <1 x i32> <i32 1>
  store <1 x float> %50, ptr addrspace(3) %49, align 4
  %51 = xor i32 %41, 8
  %52 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %51
  %53 = shufflevector <4 x float> %19, <4 x float> poison, <1 x i32> <i32 2>
  store <1 x float> %53, ptr addrspace(3) %52, align 4
  %54 = getelementptr inbounds nuw i8, ptr addrspace(3) %52, i32 1024
  %55 = shufflevector <4 x float> %20, <4 x float> poison, <1 x i32> <i32 2>
  store <1 x float> %55, ptr addrspace(3) %54, align 4
  %56 = xor i32 %41, 12
  %57 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %56
  %58 = shufflevector <4 x float> %19, <4 x float> poison, <1 x i32> <i32 3>
  store <1 x float> %58, ptr addrspace(3) %57, align 4
  %59 = getelementptr inbounds nuw i8, ptr addrspace(3) %57, i32 1024
  %60 = shufflevector <4 x float> %20, <4 x float> poison, <1 x i32> <i32 3>
  store <1 x float> %60, ptr addrspace(3) %59, align 4
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  %61 = shl nuw nsw i32 %7, 6
  %62 = shl nuw nsw i32 %6, 1
  %63 = and i32 %62, 28
  %64 = xor i32 %63, %22
  %65 = or disjoint i32 %64, %61
  %66 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %65
  %67 = load <1 x float>, ptr addrspace(3) %66, align 4
  %68 = extractelement <1 x float> %67, i64 0
  %69 = getelementptr inbounds nuw i8, ptr addrspace(3) %66, i32 32
  %70 = load <1 x float>, ptr addrspace(3) %69, align 4
  %71 = extractelement <1 x float> %70, i64 0
  %72 = xor i32 %65, 8
  %73 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %72
  %74 = load <1 x float>, ptr addrspace(3) %73, align 4
  %75 = extractelement <1 x float> %74, i64 0
  %76 = getelementptr inbounds nuw i8, ptr addrspace(3) %73, i32 32
  %77 = load <1 x float>, ptr addrspace(3) %76, align 4
  %78 = extractelement <1 x float> %77, i64 0
  %79 = xor i32 %65, 16
  %80 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %79
  %81 = load <1 x float>, ptr addrspace(3) %80, align 4
  %82 = extractelement <1 x float> %81, i64 0
  %83 = getelementptr inbounds nuw i8, ptr addrspace(3) %80, i32 32
  %84 = load <1 x float>, ptr addrspace(3) %83, align 4
  %85 = extractelement <1 x float> %84, i64 0
  %86 = xor i32 %65, 24
  %87 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %86
  %88 = load <1 x float>, ptr addrspace(3) %87, align 4
  %89 = extractelement <1 x float> %88, i64 0
  %90 = getelementptr inbounds nuw i8, ptr addrspace(3) %87, i32 32
  %91 = load <1 x float>, ptr addrspace(3) %90, align 4
  %92 = extractelement <1 x float> %91, i64 0
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  %93 = shufflevector <4 x float> %27, <4 x float> poison, <1 x i32> zeroinitializer
  store <1 x float> %93, ptr addrspace(3) %42, align 4
  %94 = shufflevector <4 x float> %28, <4 x float> poison, <1 x i32> zeroinitializer
  store <1 x float> %94, ptr addrspace(3) %44, align 4
  %95 = shufflevector <4 x float> %27, <4 x float> poison, <1 x i32> <i32 1>
  store <1 x float> %95, ptr addrspace(3) %47, align 4
  %96 = shufflevector <4 x float> %28, <4 x float> poison, <1 x i32> <i32 1>
  store <1 x float> %96, ptr addrspace(3) %49, align 4
  %97 = shufflevector <4 x float> %27, <4 x float> poison, <1 x i32> <i32 2>
  store <1 x float> %97, ptr addrspace(3) %52, align 4
  %98 = shufflevector <4 x float> %28, <4 x float> poison, <1 x i32> <i32 2>
  store <1 x float> %98, ptr addrspace(3) %54, align 4
  %99 = shufflevector <4 x float> %27, <4 x float> poison, <1 x i32> <i32 3>
  store <1 x float> %99, ptr addrspace(3) %57, align 4
  %100 = shufflevector <4 x float> %28, <4 x float> poison, <1 x i32> <i32 3>
  store <1 x float> %100, ptr addrspace(3) %59, align 4
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  %101 = load <1 x float>, ptr addrspace(3) %66, align 4
  %102 = extractelement <1 x float> %101, i64 0
  %103 = load <1 x float>, ptr addrspace(3) %69, align 4
  %104 = extractelement <1 x float> %103, i64 0
  %105 = load <1 x float>, ptr addrspace(3) %73, align 4
  %106 = extractelement <1 x float> %105, i64 0
  %107 = load <1 x float>, ptr addrspace(3) %76, align 4
  %108 = extractelement <1 x float> %107, i64 0
  %109 = load <1 x float>, ptr addrspace(3) %80, align 4
  %110 = extractelement <1 x float> %109, i64 0
  %111 = load <1 x float>, ptr addrspace(3) %83, align 4
  %112 = extractelement <1 x float> %111, i64 0
  %113 = load <1 x float>, ptr addrspace(3) %87, align 4
  %114 = extractelement <1 x float> %113, i64 0
  %115 = load <1 x float>, ptr addrspace(3) %90, align 4
  %116 = extractelement <1 x float> %115, i64 0
  %117 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x2f32(float %102, float %68, <16 x float> zeroinitializer, i32 0, i32 0, i32 0)
  %118 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x2f32(float %106, float %75, <16 x float> %117, i32 0, i32 0, i32 0)
  %119 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x2f32(float %110, float %82, <16 x float> %118, i32 0, i32 0, i32 0)
  %120 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x2f32(float %114, float %89, <16 x float> %119, i32 0, i32 0, i32 0)
  %121 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x2f32(float %104, float %71, <16 x float> %120, i32 0, i32 0, i32 0)
  %122 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x2f32(float %108, float %78, <16 x float> %121, i32 0, i32 0, i32 0)
  %123 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x2f32(float %112, float %85, <16 x float> %122, i32 0, i32 0, i32 0)
  %124 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x2f32(float %116, float %92, <16 x float> %123, i32 0, i32 0, i32 0)
  %125 = shufflevector <16 x float> %124, <16 x float> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x float> %125, ptr addrspace(1) %33, align 16
  %126 = shufflevector <16 x float> %124, <16 x float> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x float> %126, ptr addrspace(1) %34, align 16
  %127 = shufflevector <16 x float> %124, <16 x float> poison, <4 x i32> <i32 8, i32 9, i32 10, i32 11>
  store <4 x float> %127, ptr addrspace(1) %35, align 16
  %128 = shufflevector <16 x float> %124, <16 x float> poison, <4 x i32> <i32 12, i32 13, i32 14, i32 15>
  store <4 x float> %128, ptr addrspace(1) %36, align 16
  ret void
}

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef range(i32 0, 1024) i32 @llvm.amdgcn.workitem.id.x() #1

; Function Attrs: mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.waitcnt(i32 immarg) #2

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.barrier() #3

; Function Attrs: convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none)
declare <16 x float> @llvm.amdgcn.mfma.f32.32x32x2f32(float, float, <16 x float>, i32 immarg, i32 immarg, i32 immarg) #4

attributes #0 = { mustprogress nofree norecurse nounwind willreturn "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,64" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workgroup-id-x" "amdgpu-no-workgroup-id-y" "amdgpu-no-workgroup-id-z" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #1 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #2 = { mustprogress nocallback nofree nounwind willreturn }
attributes #3 = { convergent mustprogress nocallback nofree nounwind willreturn }
attributes #4 = { convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none) }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
