; {"entry": "dot", "threads": 64, "sharedBytes": 4096, "constants": {"N": 16, "K": 32}}
; ModuleID = 'LLVMDialectModule'
source_filename = "LLVMDialectModule"
target datalayout = "e-p:64:64-p1:64:64-p2:32:32-p3:32:32-p4:64:64-p5:32:32-p6:32:32-p7:160:256:256:32-p8:128:128:128:48-p9:192:256:256:32-i64:64-v16:16-v24:32-v32:32-v48:64-v96:128-v192:256-v256:256-v512:512-v1024:1024-v2048:2048-n32:64-S32-A5-G1-ni:7:8:9"
target triple = "amdgcn-amd-amdhsa"

@global_smem = external local_unnamed_addr addrspace(3) global [0 x i8], align 16

; Function Attrs: mustprogress nofree norecurse nounwind willreturn
define amdgpu_kernel void @dot(ptr addrspace(1) inreg readonly captures(none) %0, ptr addrspace(1) inreg readonly captures(none) %1, ptr addrspace(1) inreg writeonly captures(none) %2, ptr addrspace(1) inreg readnone captures(none) %3, ptr addrspace(1) inreg readnone captures(none) %4) local_unnamed_addr #0 {
  %6 = tail call i32 @llvm.amdgcn.workitem.id.x()
  %7 = and i32 %6, 48
  %8 = lshr exact i32 %7, 4
  %9 = or disjoint i32 %8, 4
  %10 = or disjoint i32 %8, 8
  %11 = or disjoint i32 %8, 12
  %12 = and i32 %6, 15
  %13 = shl nuw nsw i32 %7, 1
  %14 = shl nuw nsw i32 %9, 5
  %15 = shl nuw nsw i32 %10, 5
  %16 = shl nuw nsw i32 %11, 5
  %17 = zext nneg i32 %13 to i64
  %18 = getelementptr double, ptr addrspace(1) %0, i64 %17
  %19 = zext nneg i32 %14 to i64
  %20 = getelementptr double, ptr addrspace(1) %0, i64 %19
  %21 = zext nneg i32 %15 to i64
  %22 = getelementptr double, ptr addrspace(1) %0, i64 %21
  %23 = zext nneg i32 %16 to i64
  %24 = getelementptr double, ptr addrspace(1) %0, i64 %23
  %25 = shl nuw nsw i32 %12, 1
  %26 = zext nneg i32 %25 to i64
  %27 = getelementptr double, ptr addrspace(1) %18, i64 %26
  %28 = getelementptr double, ptr addrspace(1) %20, i64 %26
  %29 = getelementptr double, ptr addrspace(1) %22, i64 %26
  %30 = getelementptr double, ptr addrspace(1) %24, i64 %26
  %31 = load <2 x double>, ptr addrspace(1) %27, align 16
  %32 = load <2 x double>, ptr addrspace(1) %28, align 16
  %33 = load <2 x double>, ptr addrspace(1) %29, align 16
  %34 = load <2 x double>, ptr addrspace(1) %30, align 16
  %35 = getelementptr double, ptr addrspace(1) %1, i64 %17
  %36 = getelementptr double, ptr addrspace(1) %1, i64 %19
  %37 = getelementptr double, ptr addrspace(1) %1, i64 %21
  %38 = getelementptr double, ptr addrspace(1) %1, i64 %23
  %39 = getelementptr double, ptr addrspace(1) %35, i64 %26
  %40 = getelementptr double, ptr addrspace(1) %36, i64 %26
  %41 = getelementptr double, ptr addrspace(1) %37, i64 %26
  %42 = getelementptr double, ptr addrspace(1) %38, i64 %26
  %43 = load <2 x double>, ptr addrspace(1) %39, align 16
  %44 = load <2 x double>, ptr addrspace(1) %40, align 16
  %45 = load <2 x double>, ptr addrspace(1) %41, align 16
  %46 = load <2 x double>, ptr addrspace(1) %42, align 16
  %47 = shl nuw nsw i32 %12, 4
  %48 = zext nneg i32 %47 to i64
  %49 = getelementptr double, ptr addrspace(1) %2, i64 %48
  %50 = zext nneg i32 %8 to i64
  %51 = getelementptr double, ptr addrspace(1) %49, i64 %50
  %52 = zext nneg i32 %9 to i64
  %53 = getelementptr double, ptr addrspace(1) %49, i64 %52
  %54 = zext nneg i32 %10 to i64
  %55 = getelementptr double, ptr addrspace(1) %49, i64 %54
  %56 = zext nneg i32 %11 to i64
  %57 = getelementptr double, ptr addrspace(1) %49, i64 %56
  %58 = shl nuw nsw i32 %6, 4
  %59 = and i32 %58, 1008
  %60 = lshr exact i32 %7, 1
  %61 = xor i32 %59, %60
  %62 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %61
  %63 = shufflevector <2 x double> %31, <2 x double> poison, <1 x i32> zeroinitializer
  store <1 x double> %63, ptr addrspace(3) %62, align 8
  %64 = xor i32 %61, 8
  %65 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %64
  %66 = shufflevector <2 x double> %31, <2 x double> poison, <1 x i32> <i32 1>
  store <1 x double> %66, ptr addrspace(3) %65, align 8
  %67 = xor i32 %61, 1056
  %68 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %67
  %69 = shufflevector <2 x double> %32, <2 x double> poison, <1 x i32> zeroinitializer
  store <1 x double> %69, ptr addrspace(3) %68, align 8
  %70 = xor i32 %61, 1064
  %71 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %70
  %72 = shufflevector <2 x double> %32, <2 x double> poison, <1 x i32> <i32 1>
  store <1 x double> %72, ptr addrspace(3) %71, align 8
  %73 = xor i32 %61, 2112
  %74 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %73
  %75 = shufflevector <2 x double> %33, <2 x double> poison, <1 x i32> zeroinitializer
  store <1 x double> %75, ptr addrspace(3) %74, align 8
  %76 = xor i32 %61, 2120
  %77 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %76
  %78 = shufflevector <2 x double> %33, <2 x double> poison, <1 x i32> <i32 1>
  store <1 x double> %78, ptr addrspace(3) %77, align 8
  %79 = xor i32 %61, 3168
  %80 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %79
  %81 = shufflevector <2 x double> %34, <2 x double> poison, <1 x i32> zeroinitializer
  store <1 x double> %81, ptr addrspace(3) %80, align 8
  %82 = xor i32 %61, 3176
  %83 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %82
  %84 = shufflevector <2 x double> %34, <2 x double> poison, <1 x i32> <i32 1>
  store <1 x double> %84, ptr addrspace(3) %83, align 8
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  %85 = shl nuw nsw i32 %12, 8
  %86 = shl nuw nsw i32 %12, 3
  %87 = xor i32 %86, %60
  %88 = or disjoint i32 %87, %85
  %89 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %88
  %90 = load <1 x double>, ptr addrspace(3) %89, align 8
  %91 = extractelement <1 x double> %90, i64 0
  %92 = getelementptr inbounds nuw i8, ptr addrspace(3) %89, i32 128
  %93 = load <1 x double>, ptr addrspace(3) %92, align 8
  %94 = extractelement <1 x double> %93, i64 0
  %95 = xor i32 %88, 32
  %96 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %95
  %97 = load <1 x double>, ptr addrspace(3) %96, align 8
  %98 = extractelement <1 x double> %97, i64 0
  %99 = getelementptr inbounds nuw i8, ptr addrspace(3) %96, i32 128
  %100 = load <1 x double>, ptr addrspace(3) %99, align 8
  %101 = extractelement <1 x double> %100, i64 0
  %102 = xor i32 %88, 64
  %103 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %102
  %104 = load <1 x double>, ptr addrspace(3) %103, align 8
  %105 = extractelement <1 x double> %104, i64 0
  %106 = getelementptr inbounds nuw i8, ptr addrspace(3) %103, i32 128
  %107 = load <1 x double>, ptr addrspace(3) %106, align 8
  %108 = extractelement <1 x double> %107, i64 0
  %109 = xor i32 %88, 96
  %110 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %109
  %111 = load <1 x double>, ptr addrspace(3) %110, align 8
  %112 = extractelement <1 x double> %111, i64 0
  %113 = getelementptr inbounds nuw i8, ptr addrspace(3) %110, i32 128
  %114 = load <1 x double>, ptr addrspace(3) %113, align 8
  %115 = extractelement <1 x double> %114, i64 0
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  %116 = shufflevector <2 x double> %43, <2 x double> poison, <1 x i32> zeroinitializer
  store <1 x double> %116, ptr addrspace(3) %62, align 8
  %117 = shufflevector <2 x double> %43, <2 x double> poison, <1 x i32> <i32 1>
  store <1 x double> %117, ptr addrspace(3) %65, align 8
  %118 = shufflevector <2 x double> %44, <2 x double> poison, <1 x i32> zeroinitializer
  store <1 x double> %118, ptr addrspace(3) %68, align 8
  %119 = shufflevector <2 x double> %44, <2 x double> poison, <1 x i32> <i32 1>
  store <1 x double> %119, ptr addrspace(3) %71, align 8
  %120 = shufflevector <2 x double> %45, <2 x double> poison, <1 x i32> zeroinitializer
  store <1 x double> %120, ptr addrspace(3) %74, align 8
  %121 = shufflevector <2 x double> %45, <2 x double> poison, <1 x i32> <i32 1>
  store <1 x double> %121, ptr addrspace(3) %77, align 8
  %122 = shufflevector <2 x double> %46, <2 x double> poison, <1 x i32> zeroinitializer
  store <1 x double> %122, ptr addrspace(3) %80, align 8
  %123 = shufflevector <2 x double> %46, <2 x double> poison, <1 x i32> <i32 1>
  store <1 x double> %123, ptr addrspace(3) %83, align 8
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  %124 = load <1 x double>, ptr addrspace(3) %89, align 8
  %125 = extractelement <1 x double> %124, i64 0
  %126 = load <1 x double>, ptr addrspace(3) %92, align 8
  %127 = extractelement <1 x double> %126, i64 0
  %128 = load <1 x double>, ptr addrspace(3) %96, align 8
  %129 = extractelement <1 x double> %128, i64 0
  %130 = load <1 x double>, ptr addrspace(3) %99, align 8
  %131 = extractelement <1 x double> %130, i64 0
  %132 = load <1 x double>, ptr addrspace(3) %103, align 8
  %133 = extractelement <1 x double> %132, i64 0
  %134 = load <1 x double>, ptr addrspace(3) %106, align 8
  %135 = extractelement <1 x double> %134, i64 0
  %136 = load <1 x double>, ptr addrspace(3) %110, align 8
  %137 = extractelement <1 x double> %136, i64 0
  %138 = load <1 x double>, ptr addrspace(3) %113, align 8
  %139 = extractelement <1 x double> %138, i64 0
  %140 = tail call <4 x double> @llvm.amdgcn.mfma.f64.16x16x4f64(double %125, double %91, <4 x double> zeroinitializer, i32 0, i32 0, i32 0)
  %141 = tail call <4 x double> @llvm.amdgcn.mfma.f64.16x16x4f64(double %129, double %98, <4 x double> %140, i32 0, i32 0, i32 0)
  %142 = tail call <4 x double> @llvm.amdgcn.mfma.f64.16x16x4f64(double %133, double %105, <4 x double> %141, i32 0, i32 0, i32 0)
  %143 = tail call <4 x double> @llvm.amdgcn.mfma.f64.16x16x4f64(double %137, double %112, <4 x double> %142, i32 0, i32 0, i32 0)
  %144 = tail call <4 x double> @llvm.amdgcn.mfma.f64.16x16x4f64(double %127, double %94, <4 x double> %143, i32 0, i32 0, i32 0)
  %145 = tail call <4 x double> @llvm.amdgcn.mfma.f64.16x16x4f64(double %131, double %101, <4 x double> %144, i32 0, i32 0, i32 0)
  %146 = tail call <4 x double> @llvm.amdgcn.mfma.f64.16x16x4f64(double %135, double %108, <4 x double> %145, i32 0, i32 0, i32 0)
  %147 = tail call <4 x double> @llvm.amdgcn.mfma.f64.16x16x4f64(double %139, double %115, <4 x double> %146, i32 0, i32 0, i32 0)
  %148 = shufflevector <4 x double> %147, <4 x double> poison, <1 x i32> zeroinitializer
  store <1 x double> %148, ptr addrspace(1) %51, align 8
  %149 = shufflevector <4 x double> %147, <4 x double> poison, <1 x i32> <i32 1>
  store <1 x double> %149, ptr addrspace(1) %53, align 8
  %150 = shufflevector <4 x double> %147, <4 x double> poison, <1 x i32> <i32 2>
  store <1 x double> %150, ptr addrspace(1) %55, align 8
  %151 = shufflevector <4 x double> %147, <4 x double> poison, <1 x i32> <i32 3>
  store <1 x double> %151, ptr addrspace(1) %57, align 8
  ret void
}

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef range(i32 0, 1024) i32 @llvm.amdgcn.workitem.id.x() #1

; Function Attrs: mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.waitcnt(i32 immarg) #2

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.barrier() #3

; Function Attrs: convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none)
declare <4 x double> @llvm.amdgcn.mfma.f64.16x16x4f64(double, double, <4 x double>, i32 immarg, i32 immarg, i32 immarg) #4

attributes #0 = { mustprogress nofree norecurse nounwind willreturn "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,64" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workgroup-id-x" "amdgpu-no-workgroup-id-y" "amdgpu-no-workgroup-id-z" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #1 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #2 = { mustprogress nocallback nofree nounwind willreturn }
attributes #3 = { convergent mustprogress nocallback nofree nounwind willreturn }
attributes #4 = { convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none) }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
