; {"entry": "softmax", "threads": 256, "sharedBytes": 32, "constants": {"BLOCK": 4096}}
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
  %7 = and i32 %6, 255
  %8 = and i32 %6, 31
  %9 = lshr i32 %7, 5
  %10 = shl nuw nsw i32 %6, 2
  %11 = and i32 %10, 1020
  %12 = or disjoint i32 %11, 1024
  %13 = or disjoint i32 %11, 2048
  %14 = or i32 %10, 3072
  %15 = tail call i32 @llvm.amdgcn.workgroup.id.x()
  %16 = mul i32 %2, %15
  %17 = add i32 %16, %11
  %18 = add i32 %16, %12
  %19 = add i32 %16, %13
  %20 = add i32 %16, %14
  %21 = sext i32 %18 to i64
  %22 = getelementptr float, ptr addrspace(1) %0, i64 %21
  %23 = sext i32 %19 to i64
  %24 = getelementptr float, ptr addrspace(1) %0, i64 %23
  %25 = sext i32 %20 to i64
  %26 = getelementptr float, ptr addrspace(1) %0, i64 %25
  %27 = icmp slt i32 %11, %2
  %28 = icmp slt i32 %12, %2
  %29 = icmp slt i32 %13, %2
  %30 = icmp slt i32 %14, %2
  br i1 %27, label %31, label %35

31:                                               ; preds = %5
  %32 = sext i32 %17 to i64
  %33 = getelementptr float, ptr addrspace(1) %0, i64 %32
  %34 = load <4 x float>, ptr addrspace(1) %33, align 16
  br label %35

35:                                               ; preds = %31, %5
  %36 = phi <4 x float> [ %34, %31 ], [ splat (float 0xFFF0000000000000), %5 ]
  %37 = extractelement <4 x float> %36, i64 0
  %38 = extractelement <4 x float> %36, i64 1
  %39 = extractelement <4 x float> %36, i64 2
  %40 = extractelement <4 x float> %36, i64 3
  br i1 %28, label %41, label %43

41:                                               ; preds = %35
  %42 = load <4 x float>, ptr addrspace(1) %22, align 16
  br label %43

43:                                               ; preds = %41, %35
  %44 = phi <4 x float> [ %42, %41 ], [ splat (float 0xFFF0000000000000), %35 ]
  %45 = extractelement <4 x float> %44, i64 0
  %46 = extractelement <4 x float> %44, i64 1
  %47 = extractelement <4 x float> %44, i64 2
  %48 = extractelement <4 x float> %44, i64 3
  br i1 %29, label %49, label %51

49:                                               ; preds = %43
  %50 = load <4 x float>, ptr addrspace(1) %24, align 16
  br label %51

51:                                               ; preds = %49, %43
  %52 = phi <4 x float> [ %50, %49 ], [ splat (float 0xFFF0000000000000), %43 ]
  %53 = extractelement <4 x float> %52, i64 0
  %54 = extractelement <4 x float> %52, i64 1
  %55 = extractelement <4 x float> %52, i64 2
  %56 = extractelement <4 x float> %52, i64 3
  br i1 %30, label %57, label %59

57:                                               ; preds = %51
  %58 = load <4 x float>, ptr addrspace(1) %26, align 16
  br label %59

59:                                               ; preds = %57, %51
  %60 = phi <4 x float> [ %58, %57 ], [ splat (float 0xFFF0000000000000), %51 ]
  %61 = extractelement <4 x float> %60, i64 0
  %62 = extractelement <4 x float> %60, i64 1
  %63 = extractelement <4 x float> %60, i64 2
  %64 = extractelement <4 x float> %60, i64 3
  %65 = tail call float @llvm.maxnum.f32(float %37, float %38)
  %66 = tail call float @llvm.maxnum.f32(float %65, float %39)
  %67 = tail call float @llvm.maxnum.f32(float %66, float %40)
  %68 = tail call float @llvm.maxnum.f32(float %67, float %45)
  %69 = tail call float @llvm.maxnum.f32(float %68, float %46)
  %70 = tail call float @llvm.maxnum.f32(float %69, float %47)
  %71 = tail call float @llvm.maxnum.f32(float %70, float %48)
  %72 = tail call float @llvm.maxnum.f32(float %71, float %53)
  %73 = tail call float @llvm.maxnum.f32(float %72, float %54)
  %74 = tail call float @llvm.maxnum.f32(float %73, float %55)
  %75 = tail call float @llvm.maxnum.f32(float %74, float %56)
  %76 = tail call float @llvm.maxnum.f32(float %75, float %61)
  %77 = tail call float @llvm.maxnum.f32(float %76, float %62)
  %78 = tail call float @llvm.maxnum.f32(float %77, float %63)
  %79 = tail call float @llvm.maxnum.f32(float %78, float %64)
  %80 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %79, i32 280, i32 15, i32 15, i1 true)
  %81 = tail call float @llvm.maxnum.f32(float %79, float %80)
  %82 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %81, i32 276, i32 15, i32 15, i1 true)
  %83 = tail call float @llvm.maxnum.f32(float %81, float %82)
  %84 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %83, i32 274, i32 15, i32 15, i1 true)
  %85 = tail call float @llvm.maxnum.f32(float %83, float %84)
  %86 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %85, i32 273, i32 15, i32 15, i1 true)
  %87 = tail call float @llvm.maxnum.f32(float %85, float %86)
  %88 = bitcast float %87 to i32
  %89 = tail call i32 @llvm.amdgcn.permlanex16.i32(i32 poison, i32 %88, i32 -1, i32 -1, i1 true, i1 false)
  %90 = bitcast i32 %89 to float
  %91 = tail call float @llvm.maxnum.f32(float %87, float %90)
  %92 = tail call float @llvm.amdgcn.readlane.f32(float %91, i32 31)
  %93 = icmp eq i32 %8, 0
  %94 = getelementptr float, ptr addrspace(3) @global_smem, i32 %9
  br i1 %93, label %95, label %96

95:                                               ; preds = %59
  store float %92, ptr addrspace(3) %94, align 4
  br label %96

96:                                               ; preds = %95, %59
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %97 = icmp samesign ult i32 %7, 8
  %98 = getelementptr float, ptr addrspace(3) @global_smem, i32 %7
  br i1 %97, label %99, label %101

99:                                               ; preds = %96
  %100 = load float, ptr addrspace(3) %98, align 4
  br label %101

101:                                              ; preds = %99, %96
  %102 = phi float [ %100, %99 ], [ 0.000000e+00, %96 ]
  %103 = bitcast float %102 to i32
  %104 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %103, i32 %103, i32 276, i32 15, i32 10, i1 false)
  %105 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %104, i32 %103, i32 260, i32 15, i32 5, i1 false)
  %106 = bitcast i32 %105 to float
  %107 = tail call float @llvm.maxnum.f32(float %102, float %106)
  %108 = bitcast float %107 to i32
  %109 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %108, i32 %108, i32 78, i32 15, i32 15, i1 false)
  %110 = bitcast i32 %109 to float
  %111 = tail call float @llvm.maxnum.f32(float %107, float %110)
  %112 = bitcast float %111 to i32
  %113 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %112, i32 %112, i32 177, i32 15, i32 15, i1 false)
  %114 = and i32 %6, 7
  %115 = icmp eq i32 %114, 0
  %116 = and i1 %97, %115
  br i1 %116, label %117, label %120

117:                                              ; preds = %101
  %118 = bitcast i32 %113 to float
  %119 = tail call float @llvm.maxnum.f32(float %111, float %118)
  store float %119, ptr addrspace(3) %98, align 4
  br label %120

120:                                              ; preds = %117, %101
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %121 = load float, ptr addrspace(3) @global_smem, align 16
  %122 = fsub float %37, %121
  %123 = fsub float %38, %121
  %124 = fsub float %39, %121
  %125 = fsub float %40, %121
  %126 = fsub float %45, %121
  %127 = fsub float %46, %121
  %128 = fsub float %47, %121
  %129 = fsub float %48, %121
  %130 = fsub float %53, %121
  %131 = fsub float %54, %121
  %132 = fsub float %55, %121
  %133 = fsub float %56, %121
  %134 = fsub float %61, %121
  %135 = fsub float %62, %121
  %136 = fsub float %63, %121
  %137 = fsub float %64, %121
  %138 = fmul float %122, 0x3FF7154760000000
  %139 = tail call float @llvm.exp2.f32(float %138)
  %140 = fmul float %123, 0x3FF7154760000000
  %141 = tail call float @llvm.exp2.f32(float %140)
  %142 = fmul float %124, 0x3FF7154760000000
  %143 = tail call float @llvm.exp2.f32(float %142)
  %144 = fmul float %125, 0x3FF7154760000000
  %145 = tail call float @llvm.exp2.f32(float %144)
  %146 = fmul float %126, 0x3FF7154760000000
  %147 = tail call float @llvm.exp2.f32(float %146)
  %148 = fmul float %127, 0x3FF7154760000000
  %149 = tail call float @llvm.exp2.f32(float %148)
  %150 = fmul float %128, 0x3FF7154760000000
  %151 = tail call float @llvm.exp2.f32(float %150)
  %152 = fmul float %129, 0x3FF7154760000000
  %153 = tail call float @llvm.exp2.f32(float %152)
  %154 = fmul float %130, 0x3FF7154760000000
  %155 = tail call float @llvm.exp2.f32(float %154)
  %156 = fmul float %131, 0x3FF7154760000000
  %157 = tail call float @llvm.exp2.f32(float %156)
  %158 = fmul float %132, 0x3FF7154760000000
  %159 = tail call float @llvm.exp2.f32(float %158)
  %160 = fmul float %133, 0x3FF7154760000000
  %161 = tail call float @llvm.exp2.f32(float %160)
  %162 = fmul float %134, 0x3FF7154760000000
  %163 = tail call float @llvm.exp2.f32(float %162)
  %164 = fmul float %135, 0x3FF7154760000000
  %165 = tail call float @llvm.exp2.f32(float %164)
  %166 = fmul float %136, 0x3FF7154760000000
  %167 = tail call float @llvm.exp2.f32(float %166)
  %168 = fmul float %137, 0x3FF7154760000000
  %169 = tail call float @llvm.exp2.f32(float %168)
  %170 = sext i32 %17 to i64
  %171 = getelementptr float, ptr addrspace(1) %1, i64 %170
  %172 = getelementptr float, ptr addrspace(1) %1, i64 %21
  %173 = getelementptr float, ptr addrspace(1) %1, i64 %23
  %174 = getelementptr float, ptr addrspace(1) %1, i64 %25
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %175 = fadd float %139, %141
  %176 = fadd float %143, %175
  %177 = fadd float %145, %176
  %178 = fadd float %147, %177
  %179 = fadd float %149, %178
  %180 = fadd float %151, %179
  %181 = fadd float %153, %180
  %182 = fadd float %155, %181
  %183 = fadd float %157, %182
  %184 = fadd float %159, %183
  %185 = fadd float %161, %184
  %186 = fadd float %163, %185
  %187 = fadd float %165, %186
  %188 = fadd float %167, %187
  %189 = fadd float %169, %188
  %190 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %189, i32 280, i32 15, i32 15, i1 true)
  %191 = fadd float %190, %189
  %192 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %191, i32 276, i32 15, i32 15, i1 true)
  %193 = fadd float %192, %191
  %194 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %193, i32 274, i32 15, i32 15, i1 true)
  %195 = fadd float %194, %193
  %196 = tail call float @llvm.amdgcn.update.dpp.f32(float poison, float %195, i32 273, i32 15, i32 15, i1 true)
  %197 = fadd float %196, %195
  %198 = bitcast float %197 to i32
  %199 = tail call i32 @llvm.amdgcn.permlanex16.i32(i32 poison, i32 %198, i32 -1, i32 -1, i1 true, i1 false)
  %200 = bitcast i32 %199 to float
  %201 = fadd float %197, %200
  %202 = tail call float @llvm.amdgcn.readlane.f32(float %201, i32 31)
  br i1 %93, label %203, label %204

203:                                              ; preds = %120
  store float %202, ptr addrspace(3) %94, align 4
  br label %204

204:                                              ; preds = %203, %120
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  br i1 %97, label %205, label %207

205:                                              ; preds = %204
  %206 = load float, ptr addrspace(3) %98, align 4
  br label %207

207:                                              ; preds = %205, %204
  %208 = phi float [ %206, %205 ], [ 0.000000e+00, %204 ]
  %209 = bitcast float %208 to i32
  %210 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %209, i32 %209, i32 276, i32 15, i32 10, i1 false)
  %211 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %210, i32 %209, i32 260, i32 15, i32 5, i1 false)
  %212 = bitcast i32 %211 to float
  %213 = fadd float %208, %212
  %214 = bitcast float %213 to i32
  %215 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %214, i32 %214, i32 78, i32 15, i32 15, i1 false)
  %216 = bitcast i32 %215 to float
  %217 = fadd float %213, %216
  %218 = bitcast float %217 to i32
  %219 = tail call i32 @llvm.amdgcn.update.dpp.i32(i32 %218, i32 %218, i32 177, i32 15, i32 15, i1 false)
  br i1 %116, label %220, label %223

220:                                              ; preds = %207
  %221 = bitcast i32 %219 to float
  %222 = fadd float %217, %221
  store float %222, ptr addrspace(3) %98, align 4
  br label %223

223:                                              ; preds = %220, %207
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %224 = load float, ptr addrspace(3) @global_smem, align 16
  %225 = fdiv float %147, %224
  %226 = fdiv float %149, %224
  %227 = fdiv float %151, %224
  %228 = fdiv float %153, %224
  %229 = fdiv float %155, %224
  %230 = fdiv float %157, %224
  %231 = fdiv float %159, %224
  %232 = fdiv float %161, %224
  %233 = fdiv float %163, %224
  %234 = fdiv float %165, %224
  %235 = fdiv float %167, %224
  %236 = fdiv float %169, %224
  br i1 %27, label %237, label %246

237:                                              ; preds = %223
  %238 = fdiv float %139, %224
  %239 = insertelement <4 x float> poison, float %238, i64 0
  %240 = fdiv float %141, %224
  %241 = insertelement <4 x float> %239, float %240, i64 1
  %242 = fdiv float %143, %224
  %243 = insertelement <4 x float> %241, float %242, i64 2
  %244 = fdiv float %145, %224
  %245 = insertelement <4 x float> %243, float %244, i64 3
  store <4 x float> %245, ptr addrspace(1) %171, align 16
  br label %246

246:                                              ; preds = %237, %223
  br i1 %28, label %247, label %252

247:                                              ; preds = %246
  %248 = insertelement <4 x float> poison, float %225, i64 0
  %249 = insertelement <4 x float> %248, float %226, i64 1
  %250 = insertelement <4 x float> %249, float %227, i64 2
  %251 = insertelement <4 x float> %250, float %228, i64 3
  store <4 x float> %251, ptr addrspace(1) %172, align 16
  br label %252

252:                                              ; preds = %247, %246
  br i1 %29, label %253, label %258

253:                                              ; preds = %252
  %254 = insertelement <4 x float> poison, float %229, i64 0
  %255 = insertelement <4 x float> %254, float %230, i64 1
  %256 = insertelement <4 x float> %255, float %231, i64 2
  %257 = insertelement <4 x float> %256, float %232, i64 3
  store <4 x float> %257, ptr addrspace(1) %173, align 16
  br label %258

258:                                              ; preds = %253, %252
  br i1 %30, label %259, label %264

259:                                              ; preds = %258
  %260 = insertelement <4 x float> poison, float %233, i64 0
  %261 = insertelement <4 x float> %260, float %234, i64 1
  %262 = insertelement <4 x float> %261, float %235, i64 2
  %263 = insertelement <4 x float> %262, float %236, i64 3
  store <4 x float> %263, ptr addrspace(1) %174, align 16
  br label %264

264:                                              ; preds = %259, %258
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

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare i32 @llvm.amdgcn.permlanex16.i32(i32, i32, i32, i32, i1 immarg, i1 immarg) #2

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.barrier() #3

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare i32 @llvm.amdgcn.update.dpp.i32(i32, i32, i32 immarg, i32 immarg, i32 immarg, i1 immarg) #2

; Function Attrs: convergent nocallback nofree nounwind willreturn memory(none)
declare float @llvm.amdgcn.readlane.f32(float, i32) #4

attributes #0 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #1 = { mustprogress nofree norecurse nounwind willreturn "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,256" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workgroup-id-x" "amdgpu-no-workgroup-id-y" "amdgpu-no-workgroup-id-z" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #2 = { convergent mustprogress nocallback nofree nounwind willreturn memory(none) }
attributes #3 = { convergent mustprogress nocallback nofree nounwind willreturn }
attributes #4 = { convergent nocallback nofree nounwind willreturn memory(none) }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
