; {"entry": "softmax", "threads": 512, "sharedBytes": 32, "constants": {"BLOCK": 4096}}
; ModuleID = 'LLVMDialectModule'
source_filename = "LLVMDialectModule"
target datalayout = "e-p:64:64-p1:64:64-p2:32:32-p3:32:32-p4:64:64-p5:32:32-p6:32:32-p7:160:256:256:32-p8:128:128:128:48-p9:192:256:256:32-i64:64-v16:16-v24:32-v32:32-v48:64-v96:128-v192:256-v256:256-v512:512-v1024:1024-v2048:2048-n32:64-S32-A5-G1-ni:7:8:9"
target triple = "amdgcn-amd-amdhsa"

@global_smem = external local_unnamed_addr addrspace(3) global [0 x i8], align 16

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare float @llvm.exp2.f32(float) #0

; Function Attrs: mustprogress nofree norecurse nounwind willreturn
define amdgpu_kernel void @softmax(ptr addrspace(1) inreg readonly captures(none) %0, ptr addrspace(1) inreg writeonly captures(none) %1, i32 inreg %2, ptr addrspace(1) inreg readnone captures(none) %3, ptr addrspace(1) inreg readnone captures(none) %4) local_unnamed_addr #1 {
  %6 = tail call i32 @llvm.amdgcn.workitem.id.x()
  %7 = and i32 %6, 511
  %8 = and i32 %6, 63
  %9 = lshr i32 %7, 6
  %10 = shl nuw nsw i32 %6, 2
  %11 = and i32 %10, 2044
  %12 = or i32 %10, 2048
  %13 = tail call i32 @llvm.amdgcn.workgroup.id.x()
  %14 = mul i32 %2, %13
  %15 = add i32 %14, %11
  %16 = add i32 %14, %12
  %17 = sext i32 %16 to i64
  %18 = getelementptr float, ptr addrspace(1) %0, i64 %17
  %19 = icmp slt i32 %11, %2
  %20 = icmp slt i32 %12, %2
  br i1 %19, label %21, label %25

21:                                               ; preds = %5
  %22 = sext i32 %15 to i64
  %23 = getelementptr float, ptr addrspace(1) %0, i64 %22
  %24 = load <4 x float>, ptr addrspace(1) %23, align 16
  br label %25

25:                                               ; preds = %21, %5
  %26 = phi <4 x float> [ %24, %21 ], [ splat (float 0xFFF0000000000000), %5 ]
  %27 = extractelement <4 x float> %26, i64 0
  %28 = extractelement <4 x float> %26, i64 1
  %29 = extractelement <4 x float> %26, i64 2
  %30 = extractelement <4 x float> %26, i64 3
  br i1 %20, label %31, label %33

31:                                               ; preds = %25
  %32 = load <4 x float>, ptr addrspace(1) %18, align 16
  br label %33

33:                                               ; preds = %31, %25
  %34 = phi <4 x float> [ %32, %31 ], [ splat (float 0xFFF0000000000000), %25 ]
  %35 = extractelement <4 x float> %34, i64 0
  %36 = extractelement <4 x float> %34, i64 1
  %37 = extractelement <4 x float> %34, i64 2
  %38 = extractelement <4 x float> %34, i64 3
  %39 = tail call float @llvm.maxnum.f32(float %27, float %28)
  %40 = tail call float @llvm.maxnum.f32(float %39, float %29)
  %41 = tail call float @llvm.maxnum.f32(float %40, float %30)
  %42 = tail call float @llvm.maxnum.f32(float %41, float %35)
  %43 = tail call float @llvm.maxnum.f32(float %42, float %36)
  %44 = tail call float @llvm.maxnum.f32(float %43, float %37)
  %45 = tail call float @llvm.maxnum.f32(float %44, float %38)
  %46 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %45, i32 280, i32 15, i32 15, i1 true)
  %47 = tail call float @llvm.maxnum.f32(float %45, float %46)
  %48 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %47, i32 276, i32 15, i32 15, i1 true)
  %49 = tail call float @llvm.maxnum.f32(float %47, float %48)
  %50 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %49, i32 274, i32 15, i32 15, i1 true)
  %51 = tail call float @llvm.maxnum.f32(float %49, float %50)
  %52 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %51, i32 273, i32 15, i32 15, i1 true)
  %53 = tail call float @llvm.maxnum.f32(float %51, float %52)
  %54 = tail call float @llvm.amdgcn.update.dpp.f32(float %53, float %53, i32 322, i32 10, i32 15, i1 true)
  %55 = tail call float @llvm.maxnum.f32(float %53, float %54)
  %56 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %55, i32 323, i32 15, i32 15, i1 true)
  %57 = tail call float @llvm.maxnum.f32(float %55, float %56)
  %58 = tail call float @llvm.amdgcn.readlane.f32(float %57, i32 63)
  %59 = icmp eq i32 %8, 0
  %60 = getelementptr float, ptr addrspace(3) @global_smem, i32 %9
  br i1 %59, label %61, label %62

61:                                               ; preds = %33
  store float %58, ptr addrspace(3) %60, align 4
  br label %62

62:                                               ; preds = %61, %33
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %63 = icmp samesign ult i32 %7, 8
  %64 = getelementptr float, ptr addrspace(3) @global_smem, i32 %7
  br i1 %63, label %65, label %67

65:                                               ; preds = %62
  %66 = load float, ptr addrspace(3) %64, align 4
  br label %67

67:                                               ; preds = %65, %62
  %68 = phi float [ %66, %65 ], [ 0.000000e+00, %62 ]
  %69 = bitcast float %68 to i32
  %70 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %69, i32 %69, i32 276, i32 15, i32 10, i1 false)
  %71 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %70, i32 %69, i32 260, i32 15, i32 5, i1 false)
  %72 = bitcast i32 %71 to float
  %73 = tail call float @llvm.maxnum.f32(float %68, float %72)
  %74 = bitcast float %73 to i32
  %75 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %74, i32 %74, i32 78, i32 15, i32 15, i1 false)
  %76 = bitcast i32 %75 to float
  %77 = tail call float @llvm.maxnum.f32(float %73, float %76)
  %78 = bitcast float %77 to i32
  %79 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %78, i32 %78, i32 177, i32 15, i32 15, i1 false)
  %80 = and i32 %6, 7
  %81 = icmp eq i32 %80, 0
  %82 = and i1 %63, %81
  br i1 %82, label %83, label %86

83:                                               ; preds = %67
  %84 = bitcast i32 %79 to float
  %85 = tail call float @llvm.maxnum.f32(float %77, float %84)
  store float %85, ptr addrspace(3) %64, align 4
  br label %86

86:                                               ; preds = %83, %67
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %87 = load float, ptr addrspace(3) @global_smem, align 16
  %88 = fsub float %27, %87
  %89 = fsub float %28, %87
  %90 = fsub float %29, %87
  %91 = fsub float %30, %87
  %92 = fsub float %35, %87
  %93 = fsub float %36, %87
  %94 = fsub float %37, %87
  %95 = fsub float %38, %87
  %96 = fmul float %88, 0x3FF7154760000000
  %97 = tail call float @llvm.exp2.f32(float %96)
  %98 = fmul float %89, 0x3FF7154760000000
  %99 = tail call float @llvm.exp2.f32(float %98)
  %100 = fmul float %90, 0x3FF7154760000000
  %101 = tail call float @llvm.exp2.f32(float %100)
  %102 = fmul float %91, 0x3FF7154760000000
  %103 = tail call float @llvm.exp2.f32(float %102)
  %104 = fmul float %92, 0x3FF7154760000000
  %105 = tail call float @llvm.exp2.f32(float %104)
  %106 = fmul float %93, 0x3FF7154760000000
  %107 = tail call float @llvm.exp2.f32(float %106)
  %108 = fmul float %94, 0x3FF7154760000000
  %109 = tail call float @llvm.exp2.f32(float %108)
  %110 = fmul float %95, 0x3FF7154760000000
  %111 = tail call float @llvm.exp2.f32(float %110)
  %112 = sext i32 %15 to i64
  %113 = getelementptr float, ptr addrspace(1) %1, i64 %112
  %114 = getelementptr float, ptr addrspace(1) %1, i64 %17
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  %115 = fadd float %97, %99
  %116 = fadd float %101, %115
  %117 = fadd float %103, %116
  %118 = fadd float %105, %117
  %119 = fadd float %107, %118
  %120 = fadd float %109, %119
  %121 = fadd float %111, %120
  %122 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %121, i32 280, i32 15, i32 15, i1 true)
  %123 = fadd float %122, %121
  %124 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %123, i32 276, i32 15, i32 15, i1 true)
  %125 = fadd float %124, %123
  %126 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %125, i32 274, i32 15, i32 15, i1 true)
  %127 = fadd float %126, %125
  %128 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %127, i32 273, i32 15, i32 15, i1 true)
  %129 = fadd float %128, %127
  %130 = tail call float @llvm.amdgcn.update.dpp.f32(float %129, float %129, i32 322, i32 10, i32 15, i1 true)
  %131 = fadd float %130, %129
  %132 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %131, i32 323, i32 15, i32 15, i1 true)
  %133 = fadd float %132, %131
  %134 = tail call float @llvm.amdgcn.readlane.f32(float %133, i32 63)
  br i1 %59, label %135, label %136

135:                                              ; preds = %86
  store float %134, ptr addrspace(3) %60, align 4
  br label %136

136:                                              ; preds = %135, %86
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  br i1 %63, label %137, label %139

137:                                              ; preds = %136
  %138 = load float, ptr addrspace(3) %64, align 4
  br label %139

139:                                              ; preds = %137, %136
  %140 = phi float [ %138, %137 ], [ 0.000000e+00, %136 ]
  %141 = bitcast float %140 to i32
  %142 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %141, i32 %141, i32 276, i32 15, i32 10, i1 false)
  %143 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %142, i32 %141, i32 260, i32 15, i32 5, i1 false)
  %144 = bitcast i32 %143 to float
  %145 = fadd float %140, %144
  %146 = bitcast float %145 to i32
  %147 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %146, i32 %146, i32 78, i32 15, i32 15, i1 false)
  %148 = bitcast i32 %147 to float
  %149 = fadd float %145, %148
  %150 = bitcast float %149 to i32
  %151 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %150, i32 %150, i32 177, i32 15, i32 15, i1 false)
  br i1 %82, label %152, label %155

152:                                              ; preds = %139
  %153 = bitcast i32 %151 to float
  %154 = fadd float %149, %153
  store float %154, ptr addrspace(3) %64, align 4
  br label %155

155:                                              ; preds = %152, %139
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %156 = load float, ptr addrspace(3) @global_smem, align 16
  %157 = fdiv float %105, %156
  %158 = fdiv float %107, %156
  %159 = fdiv float %109, %156
  %160 = fdiv float %111, %156
  br i1 %19, label %161, label %170

161:                                              ; preds = %155
  %162 = fdiv float %97, %156
  %163 = insertelement <4 x float> poison, float %162, i64 0
  %164 = fdiv float %99, %156
  %165 = insertelement <4 x float> %163, float %164, i64 1
  %166 = fdiv float %101, %156
  %167 = insertelement <4 x float> %165, float %166, i64 2
  %168 = fdiv float %103, %156
  %169 = insertelement <4 x float> %167, float %168, i64 3
  store <4 x float> %169, ptr addrspace(1) %113, align 16
  br label %170

170:                                              ; preds = %161, %155
  br i1 %20, label %171, label %176

171:                                              ; preds = %170
  %172 = insertelement <4 x float> poison, float %157, i64 0
  %173 = insertelement <4 x float> %172, float %158, i64 1
  %174 = insertelement <4 x float> %173, float %159, i64 2
  %175 = insertelement <4 x float> %174, float %160, i64 3
  store <4 x float> %175, ptr addrspace(1) %114, align 16
  br label %176

176:                                              ; preds = %171, %170
  ret void
}

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef range(i32 0, 1024) i32 @llvm.amdgcn.workitem.id.x() #0

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef i32 @llvm.amdgcn.workgroup.id.x() #0

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare float @llvm.maxnum.f32(float, float) #0

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare float @llvm.amdgcn.update.dpp.f32(float, float, i32 immarg, i32 immarg, i32 immarg, i1 immarg) #2

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.barrier() #3

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare i32 @llvm.amdgcn.update.dpp.i32(i32, i32, i32 immarg, i32 immarg, i32 immarg, i1 immarg) #2

; Function Attrs: mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.waitcnt(i32 immarg) #4

; Function Attrs: convergent nocallback nofree nounwind willreturn memory(none)
declare float @llvm.amdgcn.readlane.f32(float, i32) #5

attributes #0 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #1 = { mustprogress nofree norecurse nounwind willreturn "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,512" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workgroup-id-x" "amdgpu-no-workgroup-id-y" "amdgpu-no-workgroup-id-z" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #2 = { convergent mustprogress nocallback nofree nounwind willreturn memory(none) }
attributes #3 = { convergent mustprogress nocallback nofree nounwind willreturn }
attributes #4 = { mustprogress nocallback nofree nounwind willreturn }
attributes #5 = { convergent nocallback nofree nounwind willreturn memory(none) }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
