; {"entry": "attention", "threads": 64, "sharedBytes": 2048, "constants": {"BM": 32, "BN": 32, "D": 32}}
; ModuleID = 'LLVMDialectModule'
source_filename = "LLVMDialectModule"
target datalayout = "e-p:64:64-p1:64:64-p2:32:32-p3:32:32-p4:64:64-p5:32:32-p6:32:32-p7:160:256:256:32-p8:128:128:128:48-p9:192:256:256:32-i64:64-v16:16-v24:32-v32:32-v48:64-v96:128-v192:256-v256:256-v512:512-v1024:1024-v2048:2048-n32:64-S32-A5-G1-ni:7:8:9"
target triple = "amdgcn-amd-amdhsa"

@global_smem = external local_unnamed_addr addrspace(3) global [0 x i8], align 16

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare float @llvm.amdgcn.exp2.f32(float) #0

; Function Attrs: nofree norecurse nounwind
define amdgpu_kernel void @attention(ptr addrspace(1) inreg readonly captures(none) %0, ptr addrspace(1) inreg readonly captures(none) %1, ptr addrspace(1) inreg readonly captures(none) %2, ptr addrspace(1) inreg writeonly captures(none) %3, i32 inreg %4, float inreg %5, ptr addrspace(1) inreg readnone captures(none) %6, ptr addrspace(1) inreg readnone captures(none) %7) local_unnamed_addr #1 {
  %9 = tail call i32 @llvm.amdgcn.workgroup.id.y()
  %10 = mul i32 %4, %9
  %11 = shl i32 %10, 5
  %12 = tail call i32 @llvm.amdgcn.workgroup.id.x()
  %13 = shl i32 %12, 5
  %14 = tail call i32 @llvm.amdgcn.workitem.id.x()
  %15 = and i32 %14, 60
  %16 = lshr exact i32 %15, 2
  %17 = or disjoint i32 %16, 16
  %18 = and i32 %14, 16
  %19 = lshr exact i32 %18, 1
  %20 = or disjoint i32 %19, 16
  %21 = and i32 %14, 15
  %22 = and i32 %14, 32
  %23 = lshr exact i32 %22, 1
  %24 = or disjoint i32 %21, %23
  %25 = or disjoint i32 %24, %13
  %26 = or disjoint i32 %16, %13
  %27 = or disjoint i32 %17, %13
  %28 = shl nuw nsw i32 %14, 3
  %29 = and i32 %28, 24
  %30 = sext i32 %11 to i64
  %31 = getelementptr half, ptr addrspace(1) %0, i64 %30
  %32 = shl i32 %25, 5
  %33 = shl i32 %27, 5
  %34 = sext i32 %33 to i64
  %35 = getelementptr half, ptr addrspace(1) %31, i64 %34
  %36 = zext nneg i32 %29 to i64
  %37 = getelementptr half, ptr addrspace(1) %35, i64 %36
  %38 = icmp slt i32 %25, %4
  %39 = icmp slt i32 %26, %4
  %40 = icmp slt i32 %27, %4
  br i1 %39, label %41, label %47

41:                                               ; preds = %8
  %42 = shl i32 %26, 5
  %43 = sext i32 %42 to i64
  %44 = getelementptr half, ptr addrspace(1) %31, i64 %43
  %45 = getelementptr half, ptr addrspace(1) %44, i64 %36
  %46 = load <8 x half>, ptr addrspace(1) %45, align 16
  br label %47

47:                                               ; preds = %41, %8
  %48 = phi <8 x half> [ %46, %41 ], [ zeroinitializer, %8 ]
  br i1 %40, label %49, label %51

49:                                               ; preds = %47
  %50 = load <8 x half>, ptr addrspace(1) %37, align 16
  br label %51

51:                                               ; preds = %49, %47
  %52 = phi <8 x half> [ %50, %49 ], [ zeroinitializer, %47 ]
  %53 = shl nuw nsw i32 %14, 4
  %54 = and i32 %53, 1008
  %55 = shl nuw nsw i32 %14, 1
  %56 = and i32 %55, 48
  %57 = xor i32 %54, %56
  %58 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %57
  store <8 x half> %48, ptr addrspace(3) %58, align 16
  %59 = getelementptr inbounds nuw i8, ptr addrspace(3) %58, i32 1024
  store <8 x half> %52, ptr addrspace(3) %59, align 16
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %60 = shl nuw nsw i32 %21, 6
  %61 = and i32 %14, 6
  %62 = shl nuw nsw i32 %61, 3
  %63 = shl nuw nsw i32 %22, 5
  %64 = or disjoint i32 %60, %63
  %65 = xor i32 %62, %18
  %66 = or disjoint i32 %64, %65
  %67 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %66
  %68 = load <8 x half>, ptr addrspace(3) %67, align 16
  %69 = xor i32 %66, 32
  %70 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %69
  %71 = load <8 x half>, ptr addrspace(3) %70, align 16
  %72 = icmp sgt i32 %4, 0
  br i1 %72, label %.lr.ph, label %._crit_edge

.lr.ph:                                           ; preds = %51
  %73 = shl nuw nsw i32 %14, 5
  %74 = and i32 %73, 864
  %75 = shl nuw nsw i32 %15, 2
  %76 = xor i32 %74, %75
  %77 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %76
  %78 = shl nuw nsw i32 %61, 7
  %79 = shl nuw nsw i32 %21, 4
  %80 = shl nuw nsw i32 %18, 1
  %81 = xor i32 %79, %80
  %82 = or disjoint i32 %81, %78
  %83 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %82
  %84 = xor i32 %82, 64
  %85 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %84
  %86 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %54
  %87 = getelementptr inbounds nuw i8, ptr addrspace(3) %86, i32 1024
  %88 = shl nuw nsw i32 %21, 1
  %89 = shl nuw nsw i32 %18, 5
  %90 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %89
  %91 = getelementptr inbounds nuw i8, ptr addrspace(3) %90, i32 %88
  %92 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 64
  %93 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 128
  %94 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 192
  %95 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 256
  %96 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 320
  %97 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 384
  %98 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 448
  %99 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 1024
  %100 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 1088
  %101 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 1152
  %102 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 1216
  %103 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 1280
  %104 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 1344
  %105 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 1408
  %106 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 1472
  %107 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 32
  %108 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 96
  %109 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 160
  %110 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 224
  %111 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 288
  %112 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 352
  %113 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 416
  %114 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 480
  %115 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 1056
  %116 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 1120
  %117 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 1184
  %118 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 1248
  %119 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 1312
  %120 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 1376
  %121 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 1440
  %122 = getelementptr inbounds nuw i8, ptr addrspace(3) %91, i32 1504
  br label %123

123:                                              ; preds = %.lr.ph, %337
  %124 = phi float [ 0.000000e+00, %.lr.ph ], [ %481, %337 ]
  %125 = phi float [ 0.000000e+00, %.lr.ph ], [ %482, %337 ]
  %126 = phi float [ 0.000000e+00, %.lr.ph ], [ %483, %337 ]
  %127 = phi float [ 0.000000e+00, %.lr.ph ], [ %484, %337 ]
  %128 = phi float [ 0.000000e+00, %.lr.ph ], [ %485, %337 ]
  %129 = phi float [ 0.000000e+00, %.lr.ph ], [ %486, %337 ]
  %130 = phi float [ 0.000000e+00, %.lr.ph ], [ %487, %337 ]
  %131 = phi float [ 0.000000e+00, %.lr.ph ], [ %488, %337 ]
  %132 = phi float [ 0.000000e+00, %.lr.ph ], [ %499, %337 ]
  %133 = phi float [ 0.000000e+00, %.lr.ph ], [ %500, %337 ]
  %134 = phi float [ 0.000000e+00, %.lr.ph ], [ %501, %337 ]
  %135 = phi float [ 0.000000e+00, %.lr.ph ], [ %502, %337 ]
  %136 = phi float [ 0.000000e+00, %.lr.ph ], [ %503, %337 ]
  %137 = phi float [ 0.000000e+00, %.lr.ph ], [ %504, %337 ]
  %138 = phi float [ 0.000000e+00, %.lr.ph ], [ %505, %337 ]
  %139 = phi float [ 0.000000e+00, %.lr.ph ], [ %506, %337 ]
  %140 = phi float [ 0.000000e+00, %.lr.ph ], [ %327, %337 ]
  %141 = phi float [ 0xFFF0000000000000, %.lr.ph ], [ %272, %337 ]
  %142 = phi i32 [ 0, %.lr.ph ], [ %507, %337 ]
  %143 = or disjoint i32 %142, %16
  %144 = or disjoint i32 %142, %17
  %145 = or disjoint i32 %142, %19
  %146 = or disjoint i32 %145, 1
  %147 = or disjoint i32 %145, 2
  %148 = or disjoint i32 %145, 3
  %149 = or disjoint i32 %145, 4
  %150 = or disjoint i32 %145, 5
  %151 = or disjoint i32 %145, 6
  %152 = or disjoint i32 %145, 7
  %153 = or disjoint i32 %142, %20
  %154 = or disjoint i32 %145, 17
  %155 = or disjoint i32 %145, 18
  %156 = or disjoint i32 %145, 19
  %157 = or disjoint i32 %145, 20
  %158 = or disjoint i32 %145, 21
  %159 = or disjoint i32 %145, 22
  %160 = or disjoint i32 %145, 23
  %161 = add i32 %143, %10
  %162 = shl i32 %161, 5
  %163 = add i32 %144, %10
  %164 = shl i32 %163, 5
  %165 = or disjoint i32 %162, %29
  %166 = or disjoint i32 %164, %29
  %167 = sext i32 %166 to i64
  %168 = getelementptr half, ptr addrspace(1) %1, i64 %167
  %169 = icmp slt i32 %143, %4
  %170 = icmp slt i32 %144, %4
  br i1 %169, label %171, label %175

171:                                              ; preds = %123
  %172 = sext i32 %165 to i64
  %173 = getelementptr half, ptr addrspace(1) %1, i64 %172
  %174 = load <8 x half>, ptr addrspace(1) %173, align 16
  br label %175

175:                                              ; preds = %171, %123
  %176 = phi <8 x half> [ %174, %171 ], [ zeroinitializer, %123 ]
  br i1 %170, label %177, label %179

177:                                              ; preds = %175
  %178 = load <8 x half>, ptr addrspace(1) %168, align 16
  br label %179

179:                                              ; preds = %177, %175
  %180 = phi <8 x half> [ %178, %177 ], [ zeroinitializer, %175 ]
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  store <8 x half> %176, ptr addrspace(3) %77, align 16
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %181 = load <8 x half>, ptr addrspace(3) %83, align 16
  %182 = load <8 x half>, ptr addrspace(3) %85, align 16
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  store <8 x half> %180, ptr addrspace(3) %77, align 16
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %183 = load <8 x half>, ptr addrspace(3) %83, align 16
  %184 = load <8 x half>, ptr addrspace(3) %85, align 16
  %185 = icmp slt i32 %145, %4
  %186 = icmp slt i32 %146, %4
  %187 = icmp slt i32 %147, %4
  %188 = icmp slt i32 %148, %4
  %189 = icmp slt i32 %149, %4
  %190 = icmp slt i32 %150, %4
  %191 = icmp slt i32 %151, %4
  %192 = icmp slt i32 %152, %4
  %193 = icmp slt i32 %153, %4
  %194 = icmp slt i32 %154, %4
  %195 = icmp slt i32 %155, %4
  %196 = icmp slt i32 %156, %4
  %197 = icmp slt i32 %157, %4
  %198 = icmp slt i32 %158, %4
  %199 = icmp slt i32 %159, %4
  %200 = icmp slt i32 %160, %4
  %201 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v8f16(<8 x half> %181, <8 x half> %68, <8 x float> zeroinitializer)
  %202 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v8f16(<8 x half> %182, <8 x half> %71, <8 x float> %201)
  %203 = extractelement <8 x float> %202, i64 0
  %204 = extractelement <8 x float> %202, i64 1
  %205 = extractelement <8 x float> %202, i64 2
  %206 = extractelement <8 x float> %202, i64 3
  %207 = extractelement <8 x float> %202, i64 4
  %208 = extractelement <8 x float> %202, i64 5
  %209 = extractelement <8 x float> %202, i64 6
  %210 = extractelement <8 x float> %202, i64 7
  %211 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v8f16(<8 x half> %183, <8 x half> %68, <8 x float> zeroinitializer)
  %212 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v8f16(<8 x half> %184, <8 x half> %71, <8 x float> %211)
  %213 = extractelement <8 x float> %212, i64 0
  %214 = extractelement <8 x float> %212, i64 1
  %215 = extractelement <8 x float> %212, i64 2
  %216 = extractelement <8 x float> %212, i64 3
  %217 = extractelement <8 x float> %212, i64 4
  %218 = extractelement <8 x float> %212, i64 5
  %219 = extractelement <8 x float> %212, i64 6
  %220 = extractelement <8 x float> %212, i64 7
  %221 = fmul float %5, %203
  %222 = fmul float %5, %204
  %223 = fmul float %5, %205
  %224 = fmul float %5, %206
  %225 = fmul float %5, %207
  %226 = fmul float %5, %208
  %227 = fmul float %5, %209
  %228 = fmul float %5, %210
  %229 = fmul float %5, %213
  %230 = fmul float %5, %214
  %231 = fmul float %5, %215
  %232 = fmul float %5, %216
  %233 = fmul float %5, %217
  %234 = fmul float %5, %218
  %235 = fmul float %5, %219
  %236 = fmul float %5, %220
  %237 = select i1 %185, float %221, float 0xFFF0000000000000
  %238 = select i1 %186, float %222, float 0xFFF0000000000000
  %239 = select i1 %187, float %223, float 0xFFF0000000000000
  %240 = select i1 %188, float %224, float 0xFFF0000000000000
  %241 = select i1 %189, float %225, float 0xFFF0000000000000
  %242 = select i1 %190, float %226, float 0xFFF0000000000000
  %243 = select i1 %191, float %227, float 0xFFF0000000000000
  %244 = select i1 %192, float %228, float 0xFFF0000000000000
  %245 = select i1 %193, float %229, float 0xFFF0000000000000
  %246 = select i1 %194, float %230, float 0xFFF0000000000000
  %247 = select i1 %195, float %231, float 0xFFF0000000000000
  %248 = select i1 %196, float %232, float 0xFFF0000000000000
  %249 = select i1 %197, float %233, float 0xFFF0000000000000
  %250 = select i1 %198, float %234, float 0xFFF0000000000000
  %251 = select i1 %199, float %235, float 0xFFF0000000000000
  %252 = select i1 %200, float %236, float 0xFFF0000000000000
  %253 = tail call float @llvm.maxnum.f32(float %237, float %238)
  %254 = tail call float @llvm.maxnum.f32(float %253, float %239)
  %255 = tail call float @llvm.maxnum.f32(float %254, float %240)
  %256 = tail call float @llvm.maxnum.f32(float %255, float %241)
  %257 = tail call float @llvm.maxnum.f32(float %256, float %242)
  %258 = tail call float @llvm.maxnum.f32(float %257, float %243)
  %259 = tail call float @llvm.maxnum.f32(float %258, float %244)
  %260 = tail call float @llvm.maxnum.f32(float %259, float %245)
  %261 = tail call float @llvm.maxnum.f32(float %260, float %246)
  %262 = tail call float @llvm.maxnum.f32(float %261, float %247)
  %263 = tail call float @llvm.maxnum.f32(float %262, float %248)
  %264 = tail call float @llvm.maxnum.f32(float %263, float %249)
  %265 = tail call float @llvm.maxnum.f32(float %264, float %250)
  %266 = tail call float @llvm.maxnum.f32(float %265, float %251)
  %267 = tail call float @llvm.maxnum.f32(float %266, float %252)
  %268 = bitcast float %267 to i32
  %269 = tail call i32 @llvm.amdgcn.permlanex16.i32(i32 poison, i32 %268, i32 1985229328, i32 -19088744, i1 true, i1 false)
  %270 = bitcast i32 %269 to float
  %271 = tail call float @llvm.maxnum.f32(float %267, float %270)
  %272 = tail call float @llvm.maxnum.f32(float %141, float %271)
  %273 = fsub float %237, %272
  %274 = fsub float %238, %272
  %275 = fsub float %239, %272
  %276 = fsub float %240, %272
  %277 = fsub float %241, %272
  %278 = fsub float %242, %272
  %279 = fsub float %243, %272
  %280 = fsub float %244, %272
  %281 = fsub float %245, %272
  %282 = fsub float %246, %272
  %283 = fsub float %247, %272
  %284 = fsub float %248, %272
  %285 = fsub float %249, %272
  %286 = fsub float %250, %272
  %287 = fsub float %251, %272
  %288 = fsub float %252, %272
  %289 = tail call float @llvm.amdgcn.exp2.f32(float %273)
  %290 = tail call float @llvm.amdgcn.exp2.f32(float %274)
  %291 = tail call float @llvm.amdgcn.exp2.f32(float %275)
  %292 = tail call float @llvm.amdgcn.exp2.f32(float %276)
  %293 = tail call float @llvm.amdgcn.exp2.f32(float %277)
  %294 = tail call float @llvm.amdgcn.exp2.f32(float %278)
  %295 = tail call float @llvm.amdgcn.exp2.f32(float %279)
  %296 = tail call float @llvm.amdgcn.exp2.f32(float %280)
  %297 = tail call float @llvm.amdgcn.exp2.f32(float %281)
  %298 = tail call float @llvm.amdgcn.exp2.f32(float %282)
  %299 = tail call float @llvm.amdgcn.exp2.f32(float %283)
  %300 = tail call float @llvm.amdgcn.exp2.f32(float %284)
  %301 = tail call float @llvm.amdgcn.exp2.f32(float %285)
  %302 = tail call float @llvm.amdgcn.exp2.f32(float %286)
  %303 = tail call float @llvm.amdgcn.exp2.f32(float %287)
  %304 = tail call float @llvm.amdgcn.exp2.f32(float %288)
  %305 = fsub float %141, %272
  %306 = tail call float @llvm.amdgcn.exp2.f32(float %305)
  %307 = fmul float %140, %306
  %308 = fadd float %289, %290
  %309 = fadd float %291, %308
  %310 = fadd float %292, %309
  %311 = fadd float %293, %310
  %312 = fadd float %294, %311
  %313 = fadd float %295, %312
  %314 = fadd float %296, %313
  %315 = fadd float %297, %314
  %316 = fadd float %298, %315
  %317 = fadd float %299, %316
  %318 = fadd float %300, %317
  %319 = fadd float %301, %318
  %320 = fadd float %302, %319
  %321 = fadd float %303, %320
  %322 = fadd float %304, %321
  %323 = bitcast float %322 to i32
  %324 = tail call i32 @llvm.amdgcn.permlanex16.i32(i32 poison, i32 %323, i32 1985229328, i32 -19088744, i1 true, i1 false)
  %325 = bitcast i32 %324 to float
  %326 = fadd float %322, %325
  %327 = fadd float %307, %326
  %328 = getelementptr half, ptr addrspace(1) %2, i64 %167
  br i1 %169, label %329, label %333

329:                                              ; preds = %179
  %330 = sext i32 %165 to i64
  %331 = getelementptr half, ptr addrspace(1) %2, i64 %330
  %332 = load <8 x half>, ptr addrspace(1) %331, align 16
  br label %333

333:                                              ; preds = %329, %179
  %334 = phi <8 x half> [ %332, %329 ], [ zeroinitializer, %179 ]
  br i1 %170, label %335, label %337

335:                                              ; preds = %333
  %336 = load <8 x half>, ptr addrspace(1) %328, align 16
  br label %337

337:                                              ; preds = %335, %333
  %338 = phi <8 x half> [ %336, %335 ], [ zeroinitializer, %333 ]
  %339 = fptrunc float %289 to half
  %340 = fptrunc float %290 to half
  %341 = fptrunc float %291 to half
  %342 = fptrunc float %292 to half
  %343 = fptrunc float %293 to half
  %344 = fptrunc float %294 to half
  %345 = fptrunc float %295 to half
  %346 = fptrunc float %296 to half
  %347 = fptrunc float %297 to half
  %348 = fptrunc float %298 to half
  %349 = fptrunc float %299 to half
  %350 = fptrunc float %300 to half
  %351 = fptrunc float %301 to half
  %352 = fptrunc float %302 to half
  %353 = fptrunc float %303 to half
  %354 = fptrunc float %304 to half
  %355 = fmul float %124, %306
  %356 = fmul float %125, %306
  %357 = fmul float %126, %306
  %358 = fmul float %127, %306
  %359 = fmul float %128, %306
  %360 = fmul float %129, %306
  %361 = fmul float %130, %306
  %362 = fmul float %131, %306
  %363 = fmul float %132, %306
  %364 = fmul float %133, %306
  %365 = fmul float %134, %306
  %366 = fmul float %135, %306
  %367 = fmul float %136, %306
  %368 = fmul float %137, %306
  %369 = fmul float %138, %306
  %370 = fmul float %139, %306
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  store <8 x half> %334, ptr addrspace(3) %86, align 16
  store <8 x half> %338, ptr addrspace(3) %87, align 16
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %371 = load <1 x half>, ptr addrspace(3) %91, align 2
  %372 = load <1 x half>, ptr addrspace(3) %92, align 2
  %373 = load <1 x half>, ptr addrspace(3) %93, align 2
  %374 = shufflevector <1 x half> %373, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %375 = load <1 x half>, ptr addrspace(3) %94, align 2
  %376 = shufflevector <1 x half> %375, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %377 = load <1 x half>, ptr addrspace(3) %95, align 2
  %378 = shufflevector <1 x half> %377, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %379 = load <1 x half>, ptr addrspace(3) %96, align 2
  %380 = shufflevector <1 x half> %379, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %381 = load <1 x half>, ptr addrspace(3) %97, align 2
  %382 = shufflevector <1 x half> %381, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %383 = load <1 x half>, ptr addrspace(3) %98, align 2
  %384 = shufflevector <1 x half> %383, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %385 = load <1 x half>, ptr addrspace(3) %99, align 2
  %386 = load <1 x half>, ptr addrspace(3) %100, align 2
  %387 = load <1 x half>, ptr addrspace(3) %101, align 2
  %388 = shufflevector <1 x half> %387, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %389 = load <1 x half>, ptr addrspace(3) %102, align 2
  %390 = shufflevector <1 x half> %389, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %391 = load <1 x half>, ptr addrspace(3) %103, align 2
  %392 = shufflevector <1 x half> %391, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %393 = load <1 x half>, ptr addrspace(3) %104, align 2
  %394 = shufflevector <1 x half> %393, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %395 = load <1 x half>, ptr addrspace(3) %105, align 2
  %396 = shufflevector <1 x half> %395, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %397 = load <1 x half>, ptr addrspace(3) %106, align 2
  %398 = shufflevector <1 x half> %397, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %399 = load <1 x half>, ptr addrspace(3) %107, align 2
  %400 = load <1 x half>, ptr addrspace(3) %108, align 2
  %401 = load <1 x half>, ptr addrspace(3) %109, align 2
  %402 = shufflevector <1 x half> %401, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %403 = load <1 x half>, ptr addrspace(3) %110, align 2
  %404 = shufflevector <1 x half> %403, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %405 = load <1 x half>, ptr addrspace(3) %111, align 2
  %406 = shufflevector <1 x half> %405, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %407 = load <1 x half>, ptr addrspace(3) %112, align 2
  %408 = shufflevector <1 x half> %407, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %409 = load <1 x half>, ptr addrspace(3) %113, align 2
  %410 = shufflevector <1 x half> %409, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %411 = load <1 x half>, ptr addrspace(3) %114, align 2
  %412 = shufflevector <1 x half> %411, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %413 = load <1 x half>, ptr addrspace(3) %115, align 2
  %414 = load <1 x half>, ptr addrspace(3) %116, align 2
  %415 = load <1 x half>, ptr addrspace(3) %117, align 2
  %416 = shufflevector <1 x half> %415, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %417 = load <1 x half>, ptr addrspace(3) %118, align 2
  %418 = shufflevector <1 x half> %417, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %419 = load <1 x half>, ptr addrspace(3) %119, align 2
  %420 = shufflevector <1 x half> %419, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %421 = load <1 x half>, ptr addrspace(3) %120, align 2
  %422 = shufflevector <1 x half> %421, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %423 = load <1 x half>, ptr addrspace(3) %121, align 2
  %424 = shufflevector <1 x half> %423, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %425 = load <1 x half>, ptr addrspace(3) %122, align 2
  %426 = shufflevector <1 x half> %425, <1 x half> poison, <8 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %427 = insertelement <8 x half> poison, half %339, i64 0
  %428 = insertelement <8 x half> %427, half %340, i64 1
  %429 = insertelement <8 x half> %428, half %341, i64 2
  %430 = insertelement <8 x half> %429, half %342, i64 3
  %431 = insertelement <8 x half> %430, half %343, i64 4
  %432 = insertelement <8 x half> %431, half %344, i64 5
  %433 = insertelement <8 x half> %432, half %345, i64 6
  %434 = insertelement <8 x half> %433, half %346, i64 7
  %435 = insertelement <8 x half> poison, half %347, i64 0
  %436 = insertelement <8 x half> %435, half %348, i64 1
  %437 = insertelement <8 x half> %436, half %349, i64 2
  %438 = insertelement <8 x half> %437, half %350, i64 3
  %439 = insertelement <8 x half> %438, half %351, i64 4
  %440 = insertelement <8 x half> %439, half %352, i64 5
  %441 = insertelement <8 x half> %440, half %353, i64 6
  %442 = insertelement <8 x half> %441, half %354, i64 7
  %443 = shufflevector <1 x half> %371, <1 x half> %372, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %444 = shufflevector <8 x half> %443, <8 x half> %374, <8 x i32> <i32 0, i32 1, i32 8, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %445 = shufflevector <8 x half> %444, <8 x half> %376, <8 x i32> <i32 0, i32 1, i32 2, i32 8, i32 poison, i32 poison, i32 poison, i32 poison>
  %446 = shufflevector <8 x half> %445, <8 x half> %378, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 8, i32 poison, i32 poison, i32 poison>
  %447 = shufflevector <8 x half> %446, <8 x half> %380, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 8, i32 poison, i32 poison>
  %448 = shufflevector <8 x half> %447, <8 x half> %382, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 8, i32 poison>
  %449 = shufflevector <8 x half> %448, <8 x half> %384, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 8>
  %450 = shufflevector <1 x half> %385, <1 x half> %386, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %451 = shufflevector <8 x half> %450, <8 x half> %388, <8 x i32> <i32 0, i32 1, i32 8, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %452 = shufflevector <8 x half> %451, <8 x half> %390, <8 x i32> <i32 0, i32 1, i32 2, i32 8, i32 poison, i32 poison, i32 poison, i32 poison>
  %453 = shufflevector <8 x half> %452, <8 x half> %392, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 8, i32 poison, i32 poison, i32 poison>
  %454 = shufflevector <8 x half> %453, <8 x half> %394, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 8, i32 poison, i32 poison>
  %455 = shufflevector <8 x half> %454, <8 x half> %396, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 8, i32 poison>
  %456 = shufflevector <8 x half> %455, <8 x half> %398, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 8>
  %457 = shufflevector <1 x half> %399, <1 x half> %400, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %458 = shufflevector <8 x half> %457, <8 x half> %402, <8 x i32> <i32 0, i32 1, i32 8, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %459 = shufflevector <8 x half> %458, <8 x half> %404, <8 x i32> <i32 0, i32 1, i32 2, i32 8, i32 poison, i32 poison, i32 poison, i32 poison>
  %460 = shufflevector <8 x half> %459, <8 x half> %406, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 8, i32 poison, i32 poison, i32 poison>
  %461 = shufflevector <8 x half> %460, <8 x half> %408, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 8, i32 poison, i32 poison>
  %462 = shufflevector <8 x half> %461, <8 x half> %410, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 8, i32 poison>
  %463 = shufflevector <8 x half> %462, <8 x half> %412, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 8>
  %464 = shufflevector <1 x half> %413, <1 x half> %414, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %465 = shufflevector <8 x half> %464, <8 x half> %416, <8 x i32> <i32 0, i32 1, i32 8, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %466 = shufflevector <8 x half> %465, <8 x half> %418, <8 x i32> <i32 0, i32 1, i32 2, i32 8, i32 poison, i32 poison, i32 poison, i32 poison>
  %467 = shufflevector <8 x half> %466, <8 x half> %420, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 8, i32 poison, i32 poison, i32 poison>
  %468 = shufflevector <8 x half> %467, <8 x half> %422, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 8, i32 poison, i32 poison>
  %469 = shufflevector <8 x half> %468, <8 x half> %424, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 8, i32 poison>
  %470 = shufflevector <8 x half> %469, <8 x half> %426, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 8>
  %471 = insertelement <8 x float> poison, float %355, i64 0
  %472 = insertelement <8 x float> %471, float %356, i64 1
  %473 = insertelement <8 x float> %472, float %357, i64 2
  %474 = insertelement <8 x float> %473, float %358, i64 3
  %475 = insertelement <8 x float> %474, float %359, i64 4
  %476 = insertelement <8 x float> %475, float %360, i64 5
  %477 = insertelement <8 x float> %476, float %361, i64 6
  %478 = insertelement <8 x float> %477, float %362, i64 7
  %479 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v8f16(<8 x half> %449, <8 x half> %434, <8 x float> %478)
  %480 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v8f16(<8 x half> %456, <8 x half> %442, <8 x float> %479)
  %481 = extractelement <8 x float> %480, i64 0
  %482 = extractelement <8 x float> %480, i64 1
  %483 = extractelement <8 x float> %480, i64 2
  %484 = extractelement <8 x float> %480, i64 3
  %485 = extractelement <8 x float> %480, i64 4
  %486 = extractelement <8 x float> %480, i64 5
  %487 = extractelement <8 x float> %480, i64 6
  %488 = extractelement <8 x float> %480, i64 7
  %489 = insertelement <8 x float> poison, float %363, i64 0
  %490 = insertelement <8 x float> %489, float %364, i64 1
  %491 = insertelement <8 x float> %490, float %365, i64 2
  %492 = insertelement <8 x float> %491, float %366, i64 3
  %493 = insertelement <8 x float> %492, float %367, i64 4
  %494 = insertelement <8 x float> %493, float %368, i64 5
  %495 = insertelement <8 x float> %494, float %369, i64 6
  %496 = insertelement <8 x float> %495, float %370, i64 7
  %497 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v8f16(<8 x half> %463, <8 x half> %434, <8 x float> %496)
  %498 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v8f16(<8 x half> %470, <8 x half> %442, <8 x float> %497)
  %499 = extractelement <8 x float> %498, i64 0
  %500 = extractelement <8 x float> %498, i64 1
  %501 = extractelement <8 x float> %498, i64 2
  %502 = extractelement <8 x float> %498, i64 3
  %503 = extractelement <8 x float> %498, i64 4
  %504 = extractelement <8 x float> %498, i64 5
  %505 = extractelement <8 x float> %498, i64 6
  %506 = extractelement <8 x float> %498, i64 7
  %507 = add i32 %142, 32
  %508 = icmp slt i32 %507, %4
  br i1 %508, label %123, label %._crit_edge

._crit_edge:                                      ; preds = %337, %51
  %.lcssa2 = phi float [ 0.000000e+00, %51 ], [ %327, %337 ]
  %509 = phi float [ 0.000000e+00, %51 ], [ %481, %337 ]
  %510 = phi float [ 0.000000e+00, %51 ], [ %482, %337 ]
  %511 = phi float [ 0.000000e+00, %51 ], [ %483, %337 ]
  %512 = phi float [ 0.000000e+00, %51 ], [ %484, %337 ]
  %513 = phi float [ 0.000000e+00, %51 ], [ %485, %337 ]
  %514 = phi float [ 0.000000e+00, %51 ], [ %486, %337 ]
  %515 = phi float [ 0.000000e+00, %51 ], [ %487, %337 ]
  %516 = phi float [ 0.000000e+00, %51 ], [ %488, %337 ]
  %517 = phi float [ 0.000000e+00, %51 ], [ %499, %337 ]
  %518 = phi float [ 0.000000e+00, %51 ], [ %500, %337 ]
  %519 = phi float [ 0.000000e+00, %51 ], [ %501, %337 ]
  %520 = phi float [ 0.000000e+00, %51 ], [ %502, %337 ]
  %521 = phi float [ 0.000000e+00, %51 ], [ %503, %337 ]
  %522 = phi float [ 0.000000e+00, %51 ], [ %504, %337 ]
  %523 = phi float [ 0.000000e+00, %51 ], [ %505, %337 ]
  %524 = phi float [ 0.000000e+00, %51 ], [ %506, %337 ]
  br i1 %38, label %525, label %.critedge

525:                                              ; preds = %._crit_edge
  %526 = fdiv float %509, %.lcssa2
  %527 = fptrunc float %526 to half
  %528 = insertelement <8 x half> poison, half %527, i64 0
  %529 = fdiv float %510, %.lcssa2
  %530 = fptrunc float %529 to half
  %531 = insertelement <8 x half> %528, half %530, i64 1
  %532 = fdiv float %511, %.lcssa2
  %533 = fptrunc float %532 to half
  %534 = insertelement <8 x half> %531, half %533, i64 2
  %535 = fdiv float %512, %.lcssa2
  %536 = fptrunc float %535 to half
  %537 = insertelement <8 x half> %534, half %536, i64 3
  %538 = fdiv float %513, %.lcssa2
  %539 = fptrunc float %538 to half
  %540 = insertelement <8 x half> %537, half %539, i64 4
  %541 = fdiv float %514, %.lcssa2
  %542 = fptrunc float %541 to half
  %543 = insertelement <8 x half> %540, half %542, i64 5
  %544 = fdiv float %515, %.lcssa2
  %545 = fptrunc float %544 to half
  %546 = insertelement <8 x half> %543, half %545, i64 6
  %547 = fdiv float %516, %.lcssa2
  %548 = fptrunc float %547 to half
  %549 = insertelement <8 x half> %546, half %548, i64 7
  %550 = fdiv float %524, %.lcssa2
  %551 = fptrunc float %550 to half
  %552 = fdiv float %523, %.lcssa2
  %553 = fptrunc float %552 to half
  %554 = fdiv float %522, %.lcssa2
  %555 = fptrunc float %554 to half
  %556 = fdiv float %521, %.lcssa2
  %557 = fptrunc float %556 to half
  %558 = fdiv float %520, %.lcssa2
  %559 = fptrunc float %558 to half
  %560 = fdiv float %519, %.lcssa2
  %561 = fptrunc float %560 to half
  %562 = fdiv float %518, %.lcssa2
  %563 = fptrunc float %562 to half
  %564 = fdiv float %517, %.lcssa2
  %565 = fptrunc float %564 to half
  %566 = getelementptr half, ptr addrspace(1) %3, i64 %30
  %567 = sext i32 %32 to i64
  %568 = getelementptr half, ptr addrspace(1) %566, i64 %567
  %569 = zext nneg i32 %20 to i64
  %570 = getelementptr half, ptr addrspace(1) %568, i64 %569
  %571 = zext nneg i32 %19 to i64
  %572 = getelementptr half, ptr addrspace(1) %568, i64 %571
  store <8 x half> %549, ptr addrspace(1) %572, align 16
  %573 = insertelement <8 x half> poison, half %565, i64 0
  %574 = insertelement <8 x half> %573, half %563, i64 1
  %575 = insertelement <8 x half> %574, half %561, i64 2
  %576 = insertelement <8 x half> %575, half %559, i64 3
  %577 = insertelement <8 x half> %576, half %557, i64 4
  %578 = insertelement <8 x half> %577, half %555, i64 5
  %579 = insertelement <8 x half> %578, half %553, i64 6
  %580 = insertelement <8 x half> %579, half %551, i64 7
  store <8 x half> %580, ptr addrspace(1) %570, align 16
  br label %.critedge

.critedge:                                        ; preds = %._crit_edge, %525
  ret void
}

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef i32 @llvm.amdgcn.workgroup.id.y() #0

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef i32 @llvm.amdgcn.workgroup.id.x() #0

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef range(i32 0, 1024) i32 @llvm.amdgcn.workitem.id.x() #0

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.barrier() #2

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v8f16(<8 x half>, <8 x half>, <8 x float>) #3

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare float @llvm.maxnum.f32(float, float) #0

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare i32 @llvm.amdgcn.permlanex16.i32(i32, i32, i32, i32, i1 immarg, i1 immarg) #3

attributes #0 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #1 = { nofree norecurse nounwind "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,64" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #2 = { convergent mustprogress nocallback nofree nounwind willreturn }
attributes #3 = { convergent mustprogress nocallback nofree nounwind willreturn memory(none) }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
