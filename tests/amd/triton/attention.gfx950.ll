; {"entry": "attention", "threads": 128, "sharedBytes": 2048, "constants": {"BM": 32, "BN": 32, "D": 32}}
; ModuleID = 'LLVMDialectModule'
source_filename = "LLVMDialectModule"
target datalayout = "e-p:64:64-p1:64:64-p2:32:32-p3:32:32-p4:64:64-p5:32:32-p6:32:32-p7:160:256:256:32-p8:128:128:128:48-p9:192:256:256:32-i64:64-v16:16-v24:32-v32:32-v48:64-v96:128-v192:256-v256:256-v512:512-v1024:1024-v2048:2048-n32:64-S32-A5-G1-ni:7:8:9"
target triple = "amdgcn-amd-amdhsa"

@global_smem = external addrspace(3) global [0 x i8], align 16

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
  %15 = lshr i32 %14, 2
  %16 = and i32 %15, 31
  %17 = and i32 %14, 32
  %18 = icmp eq i32 %17, 0
  %19 = lshr exact i32 %17, 3
  %20 = and i32 %14, 31
  %21 = or disjoint i32 %13, %20
  %22 = or disjoint i32 %16, %13
  %23 = lshr exact i32 %17, 2
  %24 = shl nuw nsw i32 %14, 3
  %25 = and i32 %24, 24
  %26 = shl i32 %21, 5
  %27 = icmp slt i32 %21, %4
  %28 = icmp slt i32 %22, %4
  br i1 %28, label %29, label %38

29:                                               ; preds = %8
  %30 = sext i32 %11 to i64
  %31 = getelementptr half, ptr addrspace(1) %0, i64 %30
  %32 = shl i32 %22, 5
  %33 = sext i32 %32 to i64
  %34 = getelementptr half, ptr addrspace(1) %31, i64 %33
  %35 = zext nneg i32 %25 to i64
  %36 = getelementptr half, ptr addrspace(1) %34, i64 %35
  %37 = load <8 x half>, ptr addrspace(1) %36, align 16
  br label %38

38:                                               ; preds = %29, %8
  %39 = phi <8 x half> [ %37, %29 ], [ zeroinitializer, %8 ]
  %urem = shl nuw nsw i32 %14, 4
  %40 = and i32 %urem, 2032
  %41 = and i32 %14, 48
  %42 = xor i32 %40, %41
  %43 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %42
  store <8 x half> %39, ptr addrspace(3) %43, align 16
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  %44 = shl nuw nsw i32 %20, 6
  %45 = and i32 %14, 12
  %46 = shl nuw nsw i32 %45, 2
  %47 = lshr exact i32 %17, 1
  %48 = xor i32 %46, %47
  %49 = or disjoint i32 %48, %44
  %50 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %49
  %51 = load <8 x half>, ptr addrspace(3) %50, align 16
  %52 = xor i32 %49, 32
  %53 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %52
  %54 = load <8 x half>, ptr addrspace(3) %53, align 16
  %55 = icmp sgt i32 %4, 0
  br i1 %55, label %.lr.ph, label %._crit_edge

.lr.ph:                                           ; preds = %38
  %56 = shl nuw nsw i32 %14, 9
  %57 = and i32 %56, 512
  %58 = shl nuw nsw i32 %14, 5
  %59 = and i32 %58, 64
  %60 = and i32 %14, 16
  %61 = shl nuw nsw i32 %60, 6
  %62 = select i1 %18, i32 0, i32 320
  %63 = shl nuw nsw i32 %14, 1
  %64 = and i32 %63, 128
  %65 = or disjoint i32 %46, %59
  %66 = xor i32 %65, %62
  %67 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %57
  %68 = getelementptr inbounds nuw i8, ptr addrspace(3) %67, i32 %61
  %69 = getelementptr inbounds nuw i8, ptr addrspace(3) %68, i32 %64
  %70 = getelementptr inbounds nuw i8, ptr addrspace(3) %69, i32 %66
  %71 = and i32 %urem, 560
  %72 = shl nuw nsw i32 %14, 8
  %73 = and i32 %72, 1024
  %74 = and i32 %14, 8
  %75 = icmp eq i32 %74, 0
  %76 = select i1 %75, i32 0, i32 320
  %77 = shl nuw nsw i32 %60, 3
  %78 = or disjoint i32 %71, %73
  %79 = or disjoint i32 %76, %77
  %80 = or disjoint i32 %79, %78
  %81 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %80
  %82 = xor i32 %80, 64
  %83 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %82
  %84 = lshr exact i32 %41, 1
  %85 = xor i32 %40, %84
  %86 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %85
  %87 = xor i32 %85, 8
  %88 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %87
  %89 = shl nuw nsw i32 %45, 4
  %90 = shl nuw nsw i32 %60, 1
  %91 = select i1 %18, i32 0, i32 264
  %92 = or disjoint i32 %89, %25
  %93 = xor i32 %92, %91
  %94 = or disjoint i32 %93, %90
  %95 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %94
  %96 = getelementptr inbounds nuw i8, ptr addrspace(3) %95, i32 1024
  %97 = xor i32 %94, 528
  %98 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %97
  %99 = getelementptr inbounds nuw i8, ptr addrspace(3) %98, i32 1024
  br label %100

100:                                              ; preds = %.lr.ph, %264
  %101 = phi float [ 0.000000e+00, %.lr.ph ], [ %259, %264 ]
  %102 = phi float [ 0xFFF0000000000000, %.lr.ph ], [ %201, %264 ]
  %103 = phi i32 [ 0, %.lr.ph ], [ %320, %264 ]
  %104 = phi <2 x float> [ zeroinitializer, %.lr.ph ], [ %322, %264 ]
  %105 = phi <2 x float> [ zeroinitializer, %.lr.ph ], [ %323, %264 ]
  %106 = phi <2 x float> [ zeroinitializer, %.lr.ph ], [ %324, %264 ]
  %107 = phi <2 x float> [ zeroinitializer, %.lr.ph ], [ %325, %264 ]
  %108 = phi <2 x float> [ zeroinitializer, %.lr.ph ], [ %326, %264 ]
  %109 = phi <2 x float> [ zeroinitializer, %.lr.ph ], [ %327, %264 ]
  %110 = phi <2 x float> [ zeroinitializer, %.lr.ph ], [ %328, %264 ]
  %111 = phi <2 x float> [ zeroinitializer, %.lr.ph ], [ %329, %264 ]
  %112 = or disjoint i32 %103, %16
  %113 = or disjoint i32 %103, %19
  %114 = or disjoint i32 %113, 16
  %115 = add i32 %112, %10
  %116 = shl i32 %115, 5
  %117 = or disjoint i32 %116, %25
  %118 = icmp slt i32 %112, %4
  br i1 %118, label %119, label %123

119:                                              ; preds = %100
  %120 = sext i32 %117 to i64
  %121 = getelementptr half, ptr addrspace(1) %1, i64 %120
  %122 = load <8 x half>, ptr addrspace(1) %121, align 16
  br label %123

123:                                              ; preds = %119, %100
  %124 = phi <8 x half> [ %122, %119 ], [ zeroinitializer, %100 ]
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  store <8 x half> %124, ptr addrspace(3) %70, align 16
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %125 = load <8 x half>, ptr addrspace(3) %81, align 16
  %126 = load <8 x half>, ptr addrspace(3) %83, align 16
  %127 = icmp slt i32 %113, %4
  %128 = icmp slt i32 %114, %4
  %129 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x16.f16(<8 x half> %125, <8 x half> %51, <16 x float> zeroinitializer, i32 0, i32 0, i32 0)
  %130 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x16.f16(<8 x half> %126, <8 x half> %54, <16 x float> %129, i32 0, i32 0, i32 0)
  %131 = extractelement <16 x float> %130, i64 0
  %132 = extractelement <16 x float> %130, i64 1
  %133 = extractelement <16 x float> %130, i64 2
  %134 = extractelement <16 x float> %130, i64 3
  %135 = extractelement <16 x float> %130, i64 4
  %136 = extractelement <16 x float> %130, i64 5
  %137 = extractelement <16 x float> %130, i64 6
  %138 = extractelement <16 x float> %130, i64 7
  %139 = extractelement <16 x float> %130, i64 8
  %140 = extractelement <16 x float> %130, i64 9
  %141 = extractelement <16 x float> %130, i64 10
  %142 = extractelement <16 x float> %130, i64 11
  %143 = extractelement <16 x float> %130, i64 12
  %144 = extractelement <16 x float> %130, i64 13
  %145 = extractelement <16 x float> %130, i64 14
  %146 = extractelement <16 x float> %130, i64 15
  %147 = fmul float %5, %131
  %148 = fmul float %5, %132
  %149 = fmul float %5, %133
  %150 = fmul float %5, %134
  %151 = fmul float %5, %135
  %152 = fmul float %5, %136
  %153 = fmul float %5, %137
  %154 = fmul float %5, %138
  %155 = fmul float %5, %139
  %156 = fmul float %5, %140
  %157 = fmul float %5, %141
  %158 = fmul float %5, %142
  %159 = fmul float %5, %143
  %160 = fmul float %5, %144
  %161 = fmul float %5, %145
  %162 = fmul float %5, %146
  %163 = select i1 %127, float %147, float 0xFFF0000000000000
  %164 = select i1 %127, float %148, float 0xFFF0000000000000
  %165 = select i1 %127, float %149, float 0xFFF0000000000000
  %166 = select i1 %127, float %150, float 0xFFF0000000000000
  %167 = select i1 %127, float %151, float 0xFFF0000000000000
  %168 = select i1 %127, float %152, float 0xFFF0000000000000
  %169 = select i1 %127, float %153, float 0xFFF0000000000000
  %170 = select i1 %127, float %154, float 0xFFF0000000000000
  %171 = select i1 %128, float %155, float 0xFFF0000000000000
  %172 = select i1 %128, float %156, float 0xFFF0000000000000
  %173 = select i1 %128, float %157, float 0xFFF0000000000000
  %174 = select i1 %128, float %158, float 0xFFF0000000000000
  %175 = select i1 %128, float %159, float 0xFFF0000000000000
  %176 = select i1 %128, float %160, float 0xFFF0000000000000
  %177 = select i1 %128, float %161, float 0xFFF0000000000000
  %178 = select i1 %128, float %162, float 0xFFF0000000000000
  %179 = tail call float @llvm.maxnum.f32(float %163, float %164)
  %180 = tail call float @llvm.maxnum.f32(float %179, float %165)
  %181 = tail call float @llvm.maxnum.f32(float %180, float %166)
  %182 = tail call float @llvm.maxnum.f32(float %181, float %167)
  %183 = tail call float @llvm.maxnum.f32(float %182, float %168)
  %184 = tail call float @llvm.maxnum.f32(float %183, float %169)
  %185 = tail call float @llvm.maxnum.f32(float %184, float %170)
  %186 = tail call float @llvm.maxnum.f32(float %185, float %171)
  %187 = tail call float @llvm.maxnum.f32(float %186, float %172)
  %188 = tail call float @llvm.maxnum.f32(float %187, float %173)
  %189 = tail call float @llvm.maxnum.f32(float %188, float %174)
  %190 = tail call float @llvm.maxnum.f32(float %189, float %175)
  %191 = tail call float @llvm.maxnum.f32(float %190, float %176)
  %192 = tail call float @llvm.maxnum.f32(float %191, float %177)
  %193 = tail call float @llvm.maxnum.f32(float %192, float %178)
  %194 = bitcast float %193 to i32
  %195 = tail call { i32, i32 } @llvm.amdgcn.permlane32.swap(i32 %194, i32 %194, i1 false, i1 false)
  %196 = extractvalue { i32, i32 } %195, 0
  %197 = extractvalue { i32, i32 } %195, 1
  %198 = bitcast i32 %196 to float
  %199 = bitcast i32 %197 to float
  %200 = tail call float @llvm.maxnum.f32(float %198, float %199)
  %201 = tail call float @llvm.maxnum.f32(float %102, float %200)
  %202 = fsub float %163, %201
  %203 = fsub float %164, %201
  %204 = fsub float %165, %201
  %205 = fsub float %166, %201
  %206 = fsub float %167, %201
  %207 = fsub float %168, %201
  %208 = fsub float %169, %201
  %209 = fsub float %170, %201
  %210 = fsub float %171, %201
  %211 = fsub float %172, %201
  %212 = fsub float %173, %201
  %213 = fsub float %174, %201
  %214 = fsub float %175, %201
  %215 = fsub float %176, %201
  %216 = fsub float %177, %201
  %217 = fsub float %178, %201
  %218 = tail call float @llvm.amdgcn.exp2.f32(float %202)
  %219 = tail call float @llvm.amdgcn.exp2.f32(float %203)
  %220 = tail call float @llvm.amdgcn.exp2.f32(float %204)
  %221 = tail call float @llvm.amdgcn.exp2.f32(float %205)
  %222 = tail call float @llvm.amdgcn.exp2.f32(float %206)
  %223 = tail call float @llvm.amdgcn.exp2.f32(float %207)
  %224 = tail call float @llvm.amdgcn.exp2.f32(float %208)
  %225 = tail call float @llvm.amdgcn.exp2.f32(float %209)
  %226 = tail call float @llvm.amdgcn.exp2.f32(float %210)
  %227 = tail call float @llvm.amdgcn.exp2.f32(float %211)
  %228 = tail call float @llvm.amdgcn.exp2.f32(float %212)
  %229 = tail call float @llvm.amdgcn.exp2.f32(float %213)
  %230 = tail call float @llvm.amdgcn.exp2.f32(float %214)
  %231 = tail call float @llvm.amdgcn.exp2.f32(float %215)
  %232 = tail call float @llvm.amdgcn.exp2.f32(float %216)
  %233 = tail call float @llvm.amdgcn.exp2.f32(float %217)
  %234 = fsub float %102, %201
  %235 = tail call float @llvm.amdgcn.exp2.f32(float %234)
  %236 = fmul float %101, %235
  %237 = fadd float %218, %219
  %238 = fadd float %220, %237
  %239 = fadd float %221, %238
  %240 = fadd float %222, %239
  %241 = fadd float %223, %240
  %242 = fadd float %224, %241
  %243 = fadd float %225, %242
  %244 = fadd float %226, %243
  %245 = fadd float %227, %244
  %246 = fadd float %228, %245
  %247 = fadd float %229, %246
  %248 = fadd float %230, %247
  %249 = fadd float %231, %248
  %250 = fadd float %232, %249
  %251 = fadd float %233, %250
  %252 = bitcast float %251 to i32
  %253 = tail call { i32, i32 } @llvm.amdgcn.permlane32.swap(i32 %252, i32 %252, i1 false, i1 false)
  %254 = extractvalue { i32, i32 } %253, 0
  %255 = extractvalue { i32, i32 } %253, 1
  %256 = bitcast i32 %254 to float
  %257 = bitcast i32 %255 to float
  %258 = fadd float %256, %257
  %259 = fadd float %258, %236
  br i1 %118, label %260, label %264

260:                                              ; preds = %123
  %261 = sext i32 %117 to i64
  %262 = getelementptr half, ptr addrspace(1) %2, i64 %261
  %263 = load <8 x half>, ptr addrspace(1) %262, align 16
  br label %264

264:                                              ; preds = %260, %123
  %265 = phi <8 x half> [ %263, %260 ], [ zeroinitializer, %123 ]
  %266 = insertelement <2 x float> poison, float %218, i64 0
  %267 = insertelement <2 x float> %266, float %219, i64 1
  %268 = fptrunc <2 x float> %267 to <2 x half>
  %269 = insertelement <2 x float> poison, float %220, i64 0
  %270 = insertelement <2 x float> %269, float %221, i64 1
  %271 = fptrunc <2 x float> %270 to <2 x half>
  %272 = insertelement <2 x float> poison, float %222, i64 0
  %273 = insertelement <2 x float> %272, float %223, i64 1
  %274 = fptrunc <2 x float> %273 to <2 x half>
  %275 = shufflevector <2 x half> %274, <2 x half> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %276 = insertelement <2 x float> poison, float %224, i64 0
  %277 = insertelement <2 x float> %276, float %225, i64 1
  %278 = fptrunc <2 x float> %277 to <2 x half>
  %279 = shufflevector <2 x half> %278, <2 x half> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %280 = insertelement <2 x float> poison, float %226, i64 0
  %281 = insertelement <2 x float> %280, float %227, i64 1
  %282 = fptrunc <2 x float> %281 to <2 x half>
  %283 = insertelement <2 x float> poison, float %228, i64 0
  %284 = insertelement <2 x float> %283, float %229, i64 1
  %285 = fptrunc <2 x float> %284 to <2 x half>
  %286 = insertelement <2 x float> poison, float %230, i64 0
  %287 = insertelement <2 x float> %286, float %231, i64 1
  %288 = fptrunc <2 x float> %287 to <2 x half>
  %289 = shufflevector <2 x half> %288, <2 x half> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %290 = insertelement <2 x float> poison, float %232, i64 0
  %291 = insertelement <2 x float> %290, float %233, i64 1
  %292 = fptrunc <2 x float> %291 to <2 x half>
  %293 = shufflevector <2 x half> %292, <2 x half> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %294 = insertelement <2 x float> poison, float %235, i64 0
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  %295 = shufflevector <8 x half> %265, <8 x half> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x half> %295, ptr addrspace(3) %86, align 8
  %296 = shufflevector <8 x half> %265, <8 x half> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x half> %296, ptr addrspace(3) %88, align 8
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  %297 = tail call <4 x half> @llvm.amdgcn.ds.read.tr16.b64.v4f16(ptr addrspace(3) %95)
  %298 = tail call <4 x half> @llvm.amdgcn.ds.read.tr16.b64.v4f16(ptr addrspace(3) nonnull %96)
  %299 = tail call <4 x half> @llvm.amdgcn.ds.read.tr16.b64.v4f16(ptr addrspace(3) %98)
  %300 = tail call <4 x half> @llvm.amdgcn.ds.read.tr16.b64.v4f16(ptr addrspace(3) nonnull %99)
  %301 = shufflevector <2 x half> %268, <2 x half> %271, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 poison, i32 poison, i32 poison, i32 poison>
  %302 = shufflevector <8 x half> %301, <8 x half> %275, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 8, i32 9, i32 poison, i32 poison>
  %303 = shufflevector <8 x half> %302, <8 x half> %279, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 8, i32 9>
  %304 = shufflevector <2 x half> %282, <2 x half> %285, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 poison, i32 poison, i32 poison, i32 poison>
  %305 = shufflevector <8 x half> %304, <8 x half> %289, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 8, i32 9, i32 poison, i32 poison>
  %306 = shufflevector <8 x half> %305, <8 x half> %293, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 8, i32 9>
  %307 = shufflevector <4 x half> %297, <4 x half> %299, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7>
  %308 = shufflevector <4 x half> %298, <4 x half> %300, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7>
  %309 = shufflevector <2 x float> %104, <2 x float> %105, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  %310 = shufflevector <2 x float> %106, <2 x float> %107, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  %311 = shufflevector <2 x float> %108, <2 x float> %109, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  %312 = shufflevector <2 x float> %110, <2 x float> %111, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  %313 = shufflevector <4 x float> %309, <4 x float> %310, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7>
  %314 = shufflevector <4 x float> %311, <4 x float> %312, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7>
  %315 = shufflevector <8 x float> %313, <8 x float> %314, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 14, i32 15>
  %316 = shufflevector <2 x float> %294, <2 x float> poison, <16 x i32> zeroinitializer
  %317 = fmul <16 x float> %315, %316
  %318 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x16.f16(<8 x half> %307, <8 x half> %303, <16 x float> %317, i32 0, i32 0, i32 0)
  %319 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x16.f16(<8 x half> %308, <8 x half> %306, <16 x float> %318, i32 0, i32 0, i32 0)
  %320 = add i32 %103, 32
  %321 = icmp slt i32 %320, %4
  %322 = shufflevector <16 x float> %319, <16 x float> poison, <2 x i32> <i32 0, i32 1>
  %323 = shufflevector <16 x float> %319, <16 x float> poison, <2 x i32> <i32 2, i32 3>
  %324 = shufflevector <16 x float> %319, <16 x float> poison, <2 x i32> <i32 4, i32 5>
  %325 = shufflevector <16 x float> %319, <16 x float> poison, <2 x i32> <i32 6, i32 7>
  %326 = shufflevector <16 x float> %319, <16 x float> poison, <2 x i32> <i32 8, i32 9>
  %327 = shufflevector <16 x float> %319, <16 x float> poison, <2 x i32> <i32 10, i32 11>
  %328 = shufflevector <16 x float> %319, <16 x float> poison, <2 x i32> <i32 12, i32 13>
  %329 = shufflevector <16 x float> %319, <16 x float> poison, <2 x i32> <i32 14, i32 15>
  br i1 %321, label %100, label %._crit_edge.loopexit

._crit_edge.loopexit:                             ; preds = %264
  %330 = extractelement <16 x float> %319, i64 15
  %331 = extractelement <16 x float> %319, i64 14
  %332 = extractelement <16 x float> %319, i64 13
  %333 = extractelement <16 x float> %319, i64 12
  %334 = extractelement <16 x float> %319, i64 11
  %335 = extractelement <16 x float> %319, i64 10
  %336 = extractelement <16 x float> %319, i64 9
  %337 = extractelement <16 x float> %319, i64 8
  %338 = extractelement <16 x float> %319, i64 7
  %339 = extractelement <16 x float> %319, i64 6
  %340 = extractelement <16 x float> %319, i64 5
  %341 = extractelement <16 x float> %319, i64 4
  %342 = extractelement <16 x float> %319, i64 3
  %343 = extractelement <16 x float> %319, i64 2
  %344 = extractelement <16 x float> %319, i64 1
  %345 = extractelement <16 x float> %319, i64 0
  br label %._crit_edge

._crit_edge:                                      ; preds = %._crit_edge.loopexit, %38
  %.lcssa2 = phi float [ 0.000000e+00, %38 ], [ %259, %._crit_edge.loopexit ]
  %346 = phi float [ 0.000000e+00, %38 ], [ %345, %._crit_edge.loopexit ]
  %347 = phi float [ 0.000000e+00, %38 ], [ %344, %._crit_edge.loopexit ]
  %348 = phi float [ 0.000000e+00, %38 ], [ %343, %._crit_edge.loopexit ]
  %349 = phi float [ 0.000000e+00, %38 ], [ %342, %._crit_edge.loopexit ]
  %350 = phi float [ 0.000000e+00, %38 ], [ %341, %._crit_edge.loopexit ]
  %351 = phi float [ 0.000000e+00, %38 ], [ %340, %._crit_edge.loopexit ]
  %352 = phi float [ 0.000000e+00, %38 ], [ %339, %._crit_edge.loopexit ]
  %353 = phi float [ 0.000000e+00, %38 ], [ %338, %._crit_edge.loopexit ]
  %354 = phi float [ 0.000000e+00, %38 ], [ %337, %._crit_edge.loopexit ]
  %355 = phi float [ 0.000000e+00, %38 ], [ %336, %._crit_edge.loopexit ]
  %356 = phi float [ 0.000000e+00, %38 ], [ %335, %._crit_edge.loopexit ]
  %357 = phi float [ 0.000000e+00, %38 ], [ %334, %._crit_edge.loopexit ]
  %358 = phi float [ 0.000000e+00, %38 ], [ %333, %._crit_edge.loopexit ]
  %359 = phi float [ 0.000000e+00, %38 ], [ %332, %._crit_edge.loopexit ]
  %360 = phi float [ 0.000000e+00, %38 ], [ %331, %._crit_edge.loopexit ]
  %361 = phi float [ 0.000000e+00, %38 ], [ %330, %._crit_edge.loopexit ]
  %362 = fdiv float %346, %.lcssa2
  %363 = fdiv float %347, %.lcssa2
  %364 = fdiv float %348, %.lcssa2
  %365 = fdiv float %349, %.lcssa2
  %366 = fdiv float %350, %.lcssa2
  %367 = fdiv float %351, %.lcssa2
  %368 = fdiv float %352, %.lcssa2
  %369 = fdiv float %353, %.lcssa2
  %370 = fdiv float %354, %.lcssa2
  %371 = fdiv float %355, %.lcssa2
  %372 = fdiv float %356, %.lcssa2
  %373 = fdiv float %357, %.lcssa2
  %374 = fdiv float %358, %.lcssa2
  %375 = fdiv float %359, %.lcssa2
  %376 = fdiv float %360, %.lcssa2
  %377 = fdiv float %361, %.lcssa2
  %378 = insertelement <2 x float> poison, float %362, i64 0
  %379 = insertelement <2 x float> %378, float %363, i64 1
  %380 = fptrunc <2 x float> %379 to <2 x half>
  %381 = insertelement <2 x float> poison, float %364, i64 0
  %382 = insertelement <2 x float> %381, float %365, i64 1
  %383 = fptrunc <2 x float> %382 to <2 x half>
  %384 = insertelement <2 x float> poison, float %366, i64 0
  %385 = insertelement <2 x float> %384, float %367, i64 1
  %386 = fptrunc <2 x float> %385 to <2 x half>
  %387 = insertelement <2 x float> poison, float %368, i64 0
  %388 = insertelement <2 x float> %387, float %369, i64 1
  %389 = fptrunc <2 x float> %388 to <2 x half>
  %390 = insertelement <2 x float> poison, float %370, i64 0
  %391 = insertelement <2 x float> %390, float %371, i64 1
  %392 = fptrunc <2 x float> %391 to <2 x half>
  %393 = insertelement <2 x float> poison, float %372, i64 0
  %394 = insertelement <2 x float> %393, float %373, i64 1
  %395 = fptrunc <2 x float> %394 to <2 x half>
  %396 = insertelement <2 x float> poison, float %374, i64 0
  %397 = insertelement <2 x float> %396, float %375, i64 1
  %398 = fptrunc <2 x float> %397 to <2 x half>
  %399 = insertelement <2 x float> poison, float %376, i64 0
  %400 = insertelement <2 x float> %399, float %377, i64 1
  %401 = fptrunc <2 x float> %400 to <2 x half>
  %402 = bitcast <2 x half> %380 to i32
  %403 = bitcast <2 x half> %383 to i32
  %404 = bitcast <2 x half> %386 to i32
  %405 = bitcast <2 x half> %389 to i32
  %406 = bitcast <2 x half> %392 to i32
  %407 = bitcast <2 x half> %395 to i32
  %408 = bitcast <2 x half> %398 to i32
  %409 = bitcast <2 x half> %401 to i32
  %410 = tail call { i32, i32 } @llvm.amdgcn.permlane32.swap(i32 %402, i32 %404, i1 false, i1 false)
  %411 = tail call { i32, i32 } @llvm.amdgcn.permlane32.swap(i32 %403, i32 %405, i1 false, i1 false)
  %412 = tail call { i32, i32 } @llvm.amdgcn.permlane32.swap(i32 %406, i32 %408, i1 false, i1 false)
  %413 = tail call { i32, i32 } @llvm.amdgcn.permlane32.swap(i32 %407, i32 %409, i1 false, i1 false)
  %414 = and i32 %14, 64
  %415 = icmp eq i32 %414, 0
  %416 = and i1 %415, %27
  br i1 %416, label %417, label %.critedge

417:                                              ; preds = %._crit_edge
  %418 = extractvalue { i32, i32 } %410, 0
  %419 = bitcast i32 %418 to <2 x half>
  %420 = extractvalue { i32, i32 } %411, 0
  %421 = bitcast i32 %420 to <2 x half>
  %422 = shufflevector <2 x half> %419, <2 x half> %421, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 poison, i32 poison, i32 poison, i32 poison>
  %423 = extractvalue { i32, i32 } %410, 1
  %424 = bitcast i32 %423 to <2 x half>
  %425 = shufflevector <2 x half> %424, <2 x half> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %426 = shufflevector <8 x half> %422, <8 x half> %425, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 8, i32 9, i32 poison, i32 poison>
  %427 = extractvalue { i32, i32 } %411, 1
  %428 = bitcast i32 %427 to <2 x half>
  %429 = shufflevector <2 x half> %428, <2 x half> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %430 = shufflevector <8 x half> %426, <8 x half> %429, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 8, i32 9>
  %431 = extractvalue { i32, i32 } %413, 1
  %432 = bitcast i32 %431 to <2 x half>
  %433 = shufflevector <2 x half> %432, <2 x half> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %434 = extractvalue { i32, i32 } %412, 1
  %435 = bitcast i32 %434 to <2 x half>
  %436 = shufflevector <2 x half> %435, <2 x half> poison, <8 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %437 = extractvalue { i32, i32 } %413, 0
  %438 = bitcast i32 %437 to <2 x half>
  %439 = extractvalue { i32, i32 } %412, 0
  %440 = bitcast i32 %439 to <2 x half>
  %441 = sext i32 %11 to i64
  %442 = getelementptr half, ptr addrspace(1) %3, i64 %441
  %443 = sext i32 %26 to i64
  %444 = getelementptr half, ptr addrspace(1) %442, i64 %443
  %445 = zext nneg i32 %23 to i64
  %446 = getelementptr half, ptr addrspace(1) %444, i64 %445
  %447 = getelementptr i8, ptr addrspace(1) %446, i64 32
  store <8 x half> %430, ptr addrspace(1) %446, align 16
  %448 = shufflevector <2 x half> %440, <2 x half> %438, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 poison, i32 poison, i32 poison, i32 poison>
  %449 = shufflevector <8 x half> %448, <8 x half> %436, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 8, i32 9, i32 poison, i32 poison>
  %450 = shufflevector <8 x half> %449, <8 x half> %433, <8 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 8, i32 9>
  store <8 x half> %450, ptr addrspace(1) %447, align 16
  br label %.critedge

.critedge:                                        ; preds = %._crit_edge, %417
  ret void
}

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef i32 @llvm.amdgcn.workgroup.id.y() #0

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef i32 @llvm.amdgcn.workgroup.id.x() #0

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef range(i32 0, 1024) i32 @llvm.amdgcn.workitem.id.x() #0

; Function Attrs: mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.waitcnt(i32 immarg) #2

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.barrier() #3

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare { i32, i32 } @llvm.amdgcn.permlane32.swap(i32, i32, i1 immarg, i1 immarg) #4

; Function Attrs: convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none)
declare <16 x float> @llvm.amdgcn.mfma.f32.32x32x16.f16(<8 x half>, <8 x half>, <16 x float>, i32 immarg, i32 immarg, i32 immarg) #5

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare float @llvm.maxnum.f32(float, float) #0

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(argmem: read)
declare <4 x half> @llvm.amdgcn.ds.read.tr16.b64.v4f16(ptr addrspace(3) captures(none)) #6

attributes #0 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #1 = { nofree norecurse nounwind "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,128" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workgroup-id-x" "amdgpu-no-workgroup-id-z" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #2 = { mustprogress nocallback nofree nounwind willreturn }
attributes #3 = { convergent mustprogress nocallback nofree nounwind willreturn }
attributes #4 = { convergent mustprogress nocallback nofree nounwind willreturn memory(none) }
attributes #5 = { convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none) }
attributes #6 = { convergent mustprogress nocallback nofree nounwind willreturn memory(argmem: read) }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
