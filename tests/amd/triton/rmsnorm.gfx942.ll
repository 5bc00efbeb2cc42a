; {"entry": "rmsnorm", "threads": 512, "sharedBytes": 32, "constants": {"BLOCK": 4096}}
; ModuleID = 'LLVMDialectModule'
source_filename = "LLVMDialectModule"
target datalayout = "e-p:64:64-p1:64:64-p2:32:32-p3:32:32-p4:64:64-p5:32:32-p6:32:32-p7:160:256:256:32-p8:128:128:128:48-p9:192:256:256:32-i64:64-v16:16-v24:32-v32:32-v48:64-v96:128-v192:256-v256:256-v512:512-v1024:1024-v2048:2048-n32:64-S32-A5-G1-ni:7:8:9"
target triple = "amdgcn-amd-amdhsa"

@global_smem = external local_unnamed_addr addrspace(3) global [0 x i8], align 16

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare float @llvm.amdgcn.rsq.f32(float) #0

; Function Attrs: mustprogress nofree norecurse nounwind willreturn
define amdgpu_kernel void @rmsnorm(ptr addrspace(1) inreg readonly captures(none) %0, ptr addrspace(1) inreg readonly captures(none) %1, ptr addrspace(1) inreg writeonly captures(none) %2, i32 inreg %3, ptr addrspace(1) inreg readnone captures(none) %4, ptr addrspace(1) inreg readnone captures(none) %5) local_unnamed_addr #1 {
  %7 = tail call i32 @llvm.amdgcn.workitem.id.x()
  %8 = and i32 %7, 511
  %9 = and i32 %7, 63
  %10 = lshr i32 %8, 6
  %11 = shl nuw nsw i32 %7, 3
  %12 = and i32 %11, 4088
  %13 = tail call i32 @llvm.amdgcn.workgroup.id.x()
  %14 = mul i32 %3, %13
  %15 = add i32 %14, %12
  %16 = icmp slt i32 %12, %3
  br i1 %16, label %17, label %21

17:                                               ; preds = %6
  %18 = sext i32 %15 to i64
  %19 = getelementptr half, ptr addrspace(1) %0, i64 %18
  %20 = load <8 x half>, ptr addrspace(1) %19, align 16
  br label %21

21:                                               ; preds = %17, %6
  %22 = phi <8 x half> [ %20, %17 ], [ zeroinitializer, %6 ]
  %23 = shufflevector <8 x half> %22, <8 x half> poison, <2 x i32> <i32 0, i32 1>
  %24 = fpext <2 x half> %23 to <2 x float>
  %25 = shufflevector <8 x half> %22, <8 x half> poison, <2 x i32> <i32 2, i32 3>
  %26 = fpext <2 x half> %25 to <2 x float>
  %27 = shufflevector <8 x half> %22, <8 x half> poison, <2 x i32> <i32 4, i32 5>
  %28 = fpext <2 x half> %27 to <2 x float>
  %29 = shufflevector <8 x half> %22, <8 x half> poison, <2 x i32> <i32 6, i32 7>
  %30 = fpext <2 x half> %29 to <2 x float>
  %foldExtExtBinop = fmul <2 x float> %24, %24
  %foldExtExtBinop3 = fmul <2 x float> %24, %24
  %foldExtExtBinop5 = fmul <2 x float> %26, %26
  %foldExtExtBinop7 = fmul <2 x float> %26, %26
  %foldExtExtBinop9 = fmul <2 x float> %28, %28
  %foldExtExtBinop11 = fmul <2 x float> %28, %28
  %foldExtExtBinop13 = fmul <2 x float> %30, %30
  %foldExtExtBinop15 = fmul <2 x float> %30, %30
  %shift = shufflevector <2 x float> %foldExtExtBinop3, <2 x float> poison, <2 x i32> <i32 1, i32 poison>
  %foldExtExtBinop17 = fadd <2 x float> %foldExtExtBinop, %shift
  %foldExtExtBinop19 = fadd <2 x float> %foldExtExtBinop5, %foldExtExtBinop17
  %shift21 = shufflevector <2 x float> %foldExtExtBinop7, <2 x float> poison, <2 x i32> <i32 1, i32 poison>
  %foldExtExtBinop22 = fadd <2 x float> %shift21, %foldExtExtBinop19
  %foldExtExtBinop24 = fadd <2 x float> %foldExtExtBinop9, %foldExtExtBinop22
  %shift26 = shufflevector <2 x float> %foldExtExtBinop11, <2 x float> poison, <2 x i32> <i32 1, i32 poison>
  %foldExtExtBinop27 = fadd <2 x float> %shift26, %foldExtExtBinop24
  %foldExtExtBinop29 = fadd <2 x float> %foldExtExtBinop13, %foldExtExtBinop27
  %shift31 = shufflevector <2 x float> %foldExtExtBinop15, <2 x float> poison, <2 x i32> <i32 1, i32 poison>
  %foldExtExtBinop32 = fadd <2 x float> %shift31, %foldExtExtBinop29
  %31 = extractelement <2 x float> %foldExtExtBinop32, i64 0
  %32 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %31, i32 280, i32 15, i32 15, i1 true)
  %33 = fadd float %32, %31
  %34 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %33, i32 276, i32 15, i32 15, i1 true)
  %35 = fadd float %34, %33
  %36 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %35, i32 274, i32 15, i32 15, i1 true)
  %37 = fadd float %36, %35
  %38 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %37, i32 273, i32 15, i32 15, i1 true)
  %39 = fadd float %38, %37
  %40 = tail call float @llvm.amdgcn.update.dpp.f32(float %39, float %39, i32 322, i32 10, i32 15, i1 true)
  %41 = fadd float %40, %39
  %42 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %41, i32 323, i32 15, i32 15, i1 true)
  %43 = fadd float %42, %41
  %44 = tail call float @llvm.amdgcn.readlane.f32(float %43, i32 63)
  %45 = icmp eq i32 %9, 0
  br i1 %45, label %46, label %48

46:                                               ; preds = %21
  %47 = getelementptr float, ptr addrspace(3) @global_smem, i32 %10
  store float %44, ptr addrspace(3) %47, align 4
  br label %48

48:                                               ; preds = %46, %21
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %49 = icmp samesign ult i32 %8, 8
  %50 = getelementptr float, ptr addrspace(3) @global_smem, i32 %8
  br i1 %49, label %51, label %53

51:                                               ; preds = %48
  %52 = load float, ptr addrspace(3) %50, align 4
  br label %53

53:                                               ; preds = %51, %48
  %54 = phi float [ %52, %51 ], [ 0.000000e+00, %48 ]
  %55 = bitcast float %54 to i32
  %56 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %55, i32 %55, i32 276, i32 15, i32 10, i1 false)
  %57 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %56, i32 %55, i32 260, i32 15, i32 5, i1 false)
  %58 = bitcast i32 %57 to float
  %59 = fadd float %54, %58
  %60 = bitcast float %59 to i32
  %61 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %60, i32 %60, i32 78, i32 15, i32 15, i1 false)
  %62 = bitcast i32 %61 to float
  %63 = fadd float %59, %62
  %64 = bitcast float %63 to i32
  %65 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %64, i32 %64, i32 177, i32 15, i32 15, i1 false)
  %66 = and i32 %7, 7
  %67 = icmp eq i32 %66, 0
  %68 = and i1 %49, %67
  br i1 %68, label %69, label %72

69:                                               ; preds = %53
  %70 = bitcast i32 %65 to float
  %71 = fadd float %63, %70
  store float %71, ptr addrspace(3) %50, align 4
  br label %72

72:                                               ; preds = %69, %53
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  br i1 %16, label %73, label %112

73:                                               ; preds = %72
  %74 = load float, ptr addrspace(3) @global_smem, align 16
  %75 = uitofp nneg i32 %3 to float
  %76 = fdiv float %74, %75
  %77 = fadd float %76, 0x3EB0C6F7A0000000
  %78 = tail call float @llvm.amdgcn.rsq.f32(float %77)
  %79 = tail call ptr addrspace(8) @llvm.amdgcn.make.buffer.rsrc.p8.p1(ptr addrspace(1) %1, i16 0, i64 2147483646, i32 159744)
  %80 = shl nuw nsw i32 %12, 1
  %81 = tail call <4 x i32> @llvm.amdgcn.raw.ptr.buffer.load.v4i32(ptr addrspace(8) %79, i32 %80, i32 0, i32 0)
  %82 = bitcast <4 x i32> %81 to <8 x half>
  %83 = insertelement <2 x float> poison, float %78, i64 0
  %84 = shufflevector <2 x float> %83, <2 x float> poison, <2 x i32> zeroinitializer
  %85 = fmul <2 x float> %84, %24
  %86 = shufflevector <8 x half> %82, <8 x half> poison, <2 x i32> <i32 0, i32 1>
  %87 = fpext <2 x half> %86 to <2 x float>
  %88 = fmul <2 x float> %85, %87
  %89 = fptrunc <2 x float> %88 to <2 x half>
  %90 = fmul <2 x float> %84, %26
  %91 = shufflevector <8 x half> %82, <8 x half> poison, <2 x i32> <i32 2, i32 3>
  %92 = fpext <2 x half> %91 to <2 x float>
  %93 = fmul <2 x float> %90, %92
  %94 = fptrunc <2 x float> %93 to <2 x half>
  %95 = shufflevector <2 x half> %89, <2 x half> %94, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 poison, i32 poison, i32 poison, i32 poison>
  %96 = fmul <2 x float> %84, %28
  %97 = shufflevector <8 x half> %82, <8 x half> poison, <2 x i32> <i32 4, i32 5>
  %98 = fpext <2 x half> %97 to <2 x float>
  %99 = fmul <2 x float> %96, %98
  %100 = fptrunc <2 x float> %99 to <2 x half>
  %101 = shufflevector <2 x half> %100, <2 x half> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %102 = shufflevector <8 x half> %95, <8 x half> %101, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 8, i32 9, i32 poison, i32 poison>
  %103 = fmul <2 x float> %84, %30
  %104 = shufflevector <8 x half> %82, <8 x half> poison, <2 x i32> <i32 6, i32 7>
  %105 = fpext <2 x half> %104 to <2 x float>
  %106 = fmul <2 x float> %103, %105
  %107 = fptrunc <2 x float> %106 to <2 x half>
  %108 = shufflevector <2 x half> %107, <2 x half> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %109 = shufflevector <8 x half> %102, <8 x half> %108, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 8, i32 9>
  %110 = sext i32 %15 to i64
  %111 = getelementptr half, ptr addrspace(1) %2, i64 %110
  store <8 x half> %109, ptr addrspace(1) %111, align 16
  br label %112

112:                                              ; preds = %73, %72
  ret void
}

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef range(i32 0, 1024) i32 @llvm.amdgcn.workitem.id.x() #0

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef i32 @llvm.amdgcn.workgroup.id.x() #0

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare float @llvm.amdgcn.update.dpp.f32(float, float, i32 immarg, i32 immarg, i32 immarg, i1 immarg) #2

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.barrier() #3

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare i32 @llvm.amdgcn.update.dpp.i32(i32, i32, i32 immarg, i32 immarg, i32 immarg, i1 immarg) #2

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare ptr addrspace(8) @llvm.amdgcn.make.buffer.rsrc.p8.p1(ptr addrspace(1) readnone, i16, i64, i32) #0

; Function Attrs: mustprogress nocallback nofree nosync nounwind willreturn memory(argmem: read)
declare <4 x i32> @llvm.amdgcn.raw.ptr.buffer.load.v4i32(ptr addrspace(8) readonly captures(none), i32, i32, i32 immarg) #4

; Function Attrs: convergent nocallback nofree nounwind willreturn memory(none)
declare float @llvm.amdgcn.readlane.f32(float, i32) #5

attributes #0 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #1 = { mustprogress nofree norecurse nounwind willreturn "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,512" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workgroup-id-x" "amdgpu-no-workgroup-id-y" "amdgpu-no-workgroup-id-z" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #2 = { convergent mustprogress nocallback nofree nounwind willreturn memory(none) }
attributes #3 = { convergent mustprogress nocallback nofree nounwind willreturn }
attributes #4 = { mustprogress nocallback nofree nosync nounwind willreturn memory(argmem: read) }
attributes #5 = { convergent nocallback nofree nounwind willreturn memory(none) }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
