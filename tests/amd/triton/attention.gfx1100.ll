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
  %18 = lshr i32 %14, 4
  %.lobit = and i32 %18, 1
  %19 = or disjoint i32 %.lobit, 2
  %20 = or disjoint i32 %.lobit, 4
  %21 = or disjoint i32 %.lobit, 6
  %22 = or disjoint i32 %.lobit, 8
  %23 = or disjoint i32 %.lobit, 10
  %24 = or disjoint i32 %.lobit, 12
  %25 = or disjoint i32 %.lobit, 14
  %26 = or disjoint i32 %.lobit, 16
  %27 = or disjoint i32 %.lobit, 18
  %28 = or disjoint i32 %.lobit, 20
  %29 = or disjoint i32 %.lobit, 22
  %30 = or disjoint i32 %.lobit, 24
  %31 = or disjoint i32 %.lobit, 26
  %32 = or disjoint i32 %.lobit, 28
  %33 = or disjoint i32 %.lobit, 30
  %34 = and i32 %14, 15
  %35 = and i32 %14, 32
  %36 = lshr exact i32 %35, 1
  %37 = or disjoint i32 %34, %36
  %38 = or disjoint i32 %37, %13
  %39 = or disjoint i32 %16, %13
  %40 = or disjoint i32 %17, %13
  %41 = shl nuw nsw i32 %14, 3
  %42 = and i32 %41, 24
  %43 = sext i32 %11 to i64
  %44 = getelementptr half, ptr addrspace(1) %0, i64 %43
  %45 = shl i32 %38, 5
  %46 = shl i32 %40, 5
  %47 = sext i32 %46 to i64
  %48 = getelementptr half, ptr addrspace(1) %44, i64 %47
  %49 = zext nneg i32 %42 to i64
  %50 = getelementptr half, ptr addrspace(1) %48, i64 %49
  %51 = icmp slt i32 %38, %4
  %52 = icmp slt i32 %39, %4
  %53 = icmp slt i32 %40, %4
  br i1 %52, label %54, label %60

54:                                               ; preds = %8
  %55 = shl i32 %39, 5
  %56 = sext i32 %55 to i64
  %57 = getelementptr half, ptr addrspace(1) %44, i64 %56
  %58 = getelementptr half, ptr addrspace(1) %57, i64 %49
  %59 = load <8 x half>, ptr addrspace(1) %58, align 16
  br label %60

60:                                               ; preds = %54, %8
  %61 = phi <8 x half> [ %59, %54 ], [ zeroinitializer, %8 ]
  br i1 %53, label %62, label %64

62:                                               ; preds = %60
  %63 = load <8 x half>, ptr addrspace(1) %50, align 16
  br label %64

64:                                               ; preds = %62, %60
  %65 = phi <8 x half> [ %63, %62 ], [ zeroinitializer, %60 ]
  %66 = shl nuw nsw i32 %14, 4
  %67 = and i32 %66, 1008
  %68 = shl nuw nsw i32 %14, 1
  %69 = and i32 %68, 48
  %70 = xor i32 %67, %69
  %71 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %70
  store <8 x half> %61, ptr addrspace(3) %71, align 16
  %72 = getelementptr inbounds nuw i8, ptr addrspace(3) %71, i32 1024
  store <8 x half> %65, ptr addrspace(3) %72, align 16
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %73 = icmp sgt i32 %4, 0
  br i1 %73, label %.lr.ph, label %._crit_edge

.lr.ph:                                           ; preds = %64
  %74 = shl nuw nsw i32 %34, 6
  %75 = shl nuw nsw i32 %35, 5
  %76 = or disjoint i32 %74, %75
  %77 = and i32 %14, 6
  %78 = shl nuw nsw i32 %77, 3
  %79 = or disjoint i32 %76, %78
  %80 = xor i32 %79, 48
  %81 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %80
  %82 = load <8 x half>, ptr addrspace(3) %81, align 16
  %83 = xor i32 %79, 32
  %84 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %83
  %85 = load <8 x half>, ptr addrspace(3) %84, align 16
  %86 = xor i32 %79, 16
  %87 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %86
  %88 = load <8 x half>, ptr addrspace(3) %87, align 16
  %89 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %79
  %90 = load <8 x half>, ptr addrspace(3) %89, align 16
  %91 = shl nuw nsw i32 %14, 5
  %92 = and i32 %91, 864
  %93 = shl nuw nsw i32 %15, 2
  %94 = xor i32 %92, %93
  %95 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %94
  %96 = shl nuw nsw i32 %77, 7
  %97 = shl nuw nsw i32 %34, 4
  %98 = or disjoint i32 %96, %97
  %99 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %98
  %100 = xor i32 %98, 32
  %101 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %100
  %102 = xor i32 %98, 64
  %103 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %102
  %104 = xor i32 %98, 96
  %105 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %104
  %106 = shufflevector <8 x half> %90, <8 x half> %88, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 14, i32 15>
  %107 = shufflevector <8 x half> %85, <8 x half> %82, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 14, i32 15>
  %108 = and i32 %14, 16
  %109 = icmp eq i32 %108, 0
  %110 = select i1 %109, i32 21520, i32 4180
  %111 = select i1 %109, i32 30258, i32 12918
  %112 = shl nuw nsw i32 %110, 8
  %113 = and i32 %112, 5505024
  %114 = and i32 %110, 84
  %115 = or disjoint i32 %113, %114
  %116 = shl nuw nsw i32 %115, 4
  %117 = and i32 %116, 83887360
  %118 = and i32 %115, 262148
  %119 = or disjoint i32 %117, %118
  %120 = shl nuw nsw i32 %111, 8
  %121 = and i32 %120, 7733248
  %122 = and i32 %111, 118
  %123 = or disjoint i32 %121, %122
  %124 = shl nuw nsw i32 %123, 4
  %125 = and i32 %124, 117442304
  %126 = and i32 %123, 393222
  %127 = or disjoint i32 %125, %126
  %128 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %67
  %129 = getelementptr inbounds nuw i8, ptr addrspace(3) %128, i32 1024
  %130 = shl nuw nsw i32 %34, 1
  %131 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %130
  %132 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 64
  %133 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 128
  %134 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 192
  %135 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 256
  %136 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 320
  %137 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 384
  %138 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 448
  %139 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 512
  %140 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 576
  %141 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 640
  %142 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 704
  %143 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 768
  %144 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 832
  %145 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 896
  %146 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 960
  %147 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1024
  %148 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1088
  %149 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1152
  %150 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1216
  %151 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1280
  %152 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1344
  %153 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1408
  %154 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1472
  %155 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1536
  %156 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1600
  %157 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1664
  %158 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1728
  %159 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1792
  %160 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1856
  %161 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1920
  %162 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1984
  %163 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 32
  %164 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 96
  %165 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 160
  %166 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 224
  %167 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 288
  %168 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 352
  %169 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 416
  %170 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 480
  %171 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 544
  %172 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 608
  %173 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 672
  %174 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 736
  %175 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 800
  %176 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 864
  %177 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 928
  %178 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 992
  %179 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1056
  %180 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1120
  %181 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1184
  %182 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1248
  %183 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1312
  %184 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1376
  %185 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1440
  %186 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1504
  %187 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1568
  %188 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1632
  %189 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1696
  %190 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1760
  %191 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1824
  %192 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1888
  %193 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 1952
  %194 = getelementptr inbounds nuw i8, ptr addrspace(3) %131, i32 2016
  br label %195

195:                                              ; preds = %.lr.ph, %417
  %196 = phi float [ 0.000000e+00, %.lr.ph ], [ %731, %417 ]
  %197 = phi float [ 0.000000e+00, %.lr.ph ], [ %732, %417 ]
  %198 = phi float [ 0.000000e+00, %.lr.ph ], [ %733, %417 ]
  %199 = phi float [ 0.000000e+00, %.lr.ph ], [ %734, %417 ]
  %200 = phi float [ 0.000000e+00, %.lr.ph ], [ %735, %417 ]
  %201 = phi float [ 0.000000e+00, %.lr.ph ], [ %736, %417 ]
  %202 = phi float [ 0.000000e+00, %.lr.ph ], [ %737, %417 ]
  %203 = phi float [ 0.000000e+00, %.lr.ph ], [ %738, %417 ]
  %204 = phi float [ 0.000000e+00, %.lr.ph ], [ %749, %417 ]
  %205 = phi float [ 0.000000e+00, %.lr.ph ], [ %750, %417 ]
  %206 = phi float [ 0.000000e+00, %.lr.ph ], [ %751, %417 ]
  %207 = phi float [ 0.000000e+00, %.lr.ph ], [ %752, %417 ]
  %208 = phi float [ 0.000000e+00, %.lr.ph ], [ %753, %417 ]
  %209 = phi float [ 0.000000e+00, %.lr.ph ], [ %754, %417 ]
  %210 = phi float [ 0.000000e+00, %.lr.ph ], [ %755, %417 ]
  %211 = phi float [ 0.000000e+00, %.lr.ph ], [ %756, %417 ]
  %212 = phi float [ 0.000000e+00, %.lr.ph ], [ %407, %417 ]
  %213 = phi float [ 0xFFF0000000000000, %.lr.ph ], [ %352, %417 ]
  %214 = phi i32 [ 0, %.lr.ph ], [ %757, %417 ]
  %215 = or disjoint i32 %214, %16
  %216 = or disjoint i32 %214, %17
  %217 = or disjoint i32 %214, %.lobit
  %218 = or disjoint i32 %214, %19
  %219 = or disjoint i32 %214, %20
  %220 = or disjoint i32 %214, %21
  %221 = or disjoint i32 %214, %22
  %222 = or disjoint i32 %214, %23
  %223 = or disjoint i32 %214, %24
  %224 = or disjoint i32 %214, %25
  %225 = or disjoint i32 %214, %26
  %226 = or disjoint i32 %214, %27
  %227 = or disjoint i32 %214, %28
  %228 = or disjoint i32 %214, %29
  %229 = or disjoint i32 %214, %30
  %230 = or disjoint i32 %214, %31
  %231 = or disjoint i32 %214, %32
  %232 = or disjoint i32 %214, %33
  %233 = add i32 %215, %10
  %234 = shl i32 %233, 5
  %235 = add i32 %216, %10
  %236 = shl i32 %235, 5
  %237 = or disjoint i32 %234, %42
  %238 = or disjoint i32 %236, %42
  %239 = sext i32 %238 to i64
  %240 = getelementptr half, ptr addrspace(1) %1, i64 %239
  %241 = icmp slt i32 %215, %4
  %242 = icmp slt i32 %216, %4
  br i1 %241, label %243, label %247

243:                                              ; preds = %195
  %244 = sext i32 %237 to i64
  %245 = getelementptr half, ptr addrspace(1) %1, i64 %244
  %246 = load <8 x half>, ptr addrspace(1) %245, align 16
  br label %247

247:                                              ; preds = %243, %195
  %248 = phi <8 x half> [ %246, %243 ], [ zeroinitializer, %195 ]
  br i1 %242, label %249, label %251

249:                                              ; preds = %247
  %250 = load <8 x half>, ptr addrspace(1) %240, align 16
  br label %251

251:                                              ; preds = %249, %247
  %252 = phi <8 x half> [ %250, %249 ], [ zeroinitializer, %247 ]
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  store <8 x half> %248, ptr addrspace(3) %95, align 16
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %253 = load <8 x half>, ptr addrspace(3) %99, align 16
  %254 = load <8 x half>, ptr addrspace(3) %101, align 16
  %255 = load <8 x half>, ptr addrspace(3) %103, align 16
  %256 = load <8 x half>, ptr addrspace(3) %105, align 16
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  store <8 x half> %252, ptr addrspace(3) %95, align 16
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %257 = load <8 x half>, ptr addrspace(3) %99, align 16
  %258 = load <8 x half>, ptr addrspace(3) %101, align 16
  %259 = load <8 x half>, ptr addrspace(3) %103, align 16
  %260 = load <8 x half>, ptr addrspace(3) %105, align 16
  %261 = icmp slt i32 %217, %4
  %262 = icmp slt i32 %218, %4
  %263 = icmp slt i32 %219, %4
  %264 = icmp slt i32 %220, %4
  %265 = icmp slt i32 %221, %4
  %266 = icmp slt i32 %222, %4
  %267 = icmp slt i32 %223, %4
  %268 = icmp slt i32 %224, %4
  %269 = icmp slt i32 %225, %4
  %270 = icmp slt i32 %226, %4
  %271 = icmp slt i32 %227, %4
  %272 = icmp slt i32 %228, %4
  %273 = icmp slt i32 %229, %4
  %274 = icmp slt i32 %230, %4
  %275 = icmp slt i32 %231, %4
  %276 = icmp slt i32 %232, %4
  %277 = shufflevector <8 x half> %253, <8 x half> %254, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 14, i32 15>
  %278 = shufflevector <8 x half> %255, <8 x half> %256, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 14, i32 15>
  %279 = shufflevector <8 x half> %257, <8 x half> %258, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 14, i32 15>
  %280 = shufflevector <8 x half> %259, <8 x half> %260, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 14, i32 15>
  %281 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v16f16(<16 x half> %277, <16 x half> %106, <8 x float> zeroinitializer)
  %282 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v16f16(<16 x half> %278, <16 x half> %107, <8 x float> %281)
  %283 = extractelement <8 x float> %282, i64 0
  %284 = extractelement <8 x float> %282, i64 1
  %285 = extractelement <8 x float> %282, i64 2
  %286 = extractelement <8 x float> %282, i64 3
  %287 = extractelement <8 x float> %282, i64 4
  %288 = extractelement <8 x float> %282, i64 5
  %289 = extractelement <8 x float> %282, i64 6
  %290 = extractelement <8 x float> %282, i64 7
  %291 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v16f16(<16 x half> %279, <16 x half> %106, <8 x float> zeroinitializer)
  %292 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v16f16(<16 x half> %280, <16 x half> %107, <8 x float> %291)
  %293 = extractelement <8 x float> %292, i64 0
  %294 = extractelement <8 x float> %292, i64 1
  %295 = extractelement <8 x float> %292, i64 2
  %296 = extractelement <8 x float> %292, i64 3
  %297 = extractelement <8 x float> %292, i64 4
  %298 = extractelement <8 x float> %292, i64 5
  %299 = extractelement <8 x float> %292, i64 6
  %300 = extractelement <8 x float> %292, i64 7
  %301 = fmul float %5, %283
  %302 = fmul float %5, %284
  %303 = fmul float %5, %285
  %304 = fmul float %5, %286
  %305 = fmul float %5, %287
  %306 = fmul float %5, %288
  %307 = fmul float %5, %289
  %308 = fmul float %5, %290
  %309 = fmul float %5, %293
  %310 = fmul float %5, %294
  %311 = fmul float %5, %295
  %312 = fmul float %5, %296
  %313 = fmul float %5, %297
  %314 = fmul float %5, %298
  %315 = fmul float %5, %299
  %316 = fmul float %5, %300
  %317 = select i1 %261, float %301, float 0xFFF0000000000000
  %318 = select i1 %262, float %302, float 0xFFF0000000000000
  %319 = select i1 %263, float %303, float 0xFFF0000000000000
  %320 = select i1 %264, float %304, float 0xFFF0000000000000
  %321 = select i1 %265, float %305, float 0xFFF0000000000000
  %322 = select i1 %266, float %306, float 0xFFF0000000000000
  %323 = select i1 %267, float %307, float 0xFFF0000000000000
  %324 = select i1 %268, float %308, float 0xFFF0000000000000
  %325 = select i1 %269, float %309, float 0xFFF0000000000000
  %326 = select i1 %270, float %310, float 0xFFF0000000000000
  %327 = select i1 %271, float %311, float 0xFFF0000000000000
  %328 = select i1 %272, float %312, float 0xFFF0000000000000
  %329 = select i1 %273, float %313, float 0xFFF0000000000000
  %330 = select i1 %274, float %314, float 0xFFF0000000000000
  %331 = select i1 %275, float %315, float 0xFFF0000000000000
  %332 = select i1 %276, float %316, float 0xFFF0000000000000
  %333 = tail call float @llvm.maxnum.f32(float %317, float %318)
  %334 = tail call float @llvm.maxnum.f32(float %333, float %319)
  %335 = tail call float @llvm.maxnum.f32(float %334, float %320)
  %336 = tail call float @llvm.maxnum.f32(float %335, float %321)
  %337 = tail call float @llvm.maxnum.f32(float %336, float %322)
  %338 = tail call float @llvm.maxnum.f32(float %337, float %323)
  %339 = tail call float @llvm.maxnum.f32(float %338, float %324)
  %340 = tail call float @llvm.maxnum.f32(float %339, float %325)
  %341 = tail call float @llvm.maxnum.f32(float %340, float %326)
  %342 = tail call float @llvm.maxnum.f32(float %341, float %327)
  %343 = tail call float @llvm.maxnum.f32(float %342, float %328)
  %344 = tail call float @llvm.maxnum.f32(float %343, float %329)
  %345 = tail call float @llvm.maxnum.f32(float %344, float %330)
  %346 = tail call float @llvm.maxnum.f32(float %345, float %331)
  %347 = tail call float @llvm.maxnum.f32(float %346, float %332)
  %348 = bitcast float %347 to i32
  %349 = tail call i32 @llvm.amdgcn.permlanex16.i32(i32 poison, i32 %348, i32 1985229328, i32 -19088744, i1 true, i1 false)
  %350 = bitcast i32 %349 to float
  %351 = tail call float @llvm.maxnum.f32(float %347, float %350)
  %352 = tail call float @llvm.maxnum.f32(float %213, float %351)
  %353 = fsub float %317, %352
  %354 = fsub float %318, %352
  %355 = fsub float %319, %352
  %356 = fsub float %320, %352
  %357 = fsub float %321, %352
  %358 = fsub float %322, %352
  %359 = fsub float %323, %352
  %360 = fsub float %324, %352
  %361 = fsub float %325, %352
  %362 = fsub float %326, %352
  %363 = fsub float %327, %352
  %364 = fsub float %328, %352
  %365 = fsub float %329, %352
  %366 = fsub float %330, %352
  %367 = fsub float %331, %352
  %368 = fsub float %332, %352
  %369 = tail call float @llvm.amdgcn.exp2.f32(float %353)
  %370 = tail call float @llvm.amdgcn.exp2.f32(float %354)
  %371 = tail call float @llvm.amdgcn.exp2.f32(float %355)
  %372 = tail call float @llvm.amdgcn.exp2.f32(float %356)
  %373 = tail call float @llvm.amdgcn.exp2.f32(float %357)
  %374 = tail call float @llvm.amdgcn.exp2.f32(float %358)
  %375 = tail call float @llvm.amdgcn.exp2.f32(float %359)
  %376 = tail call float @llvm.amdgcn.exp2.f32(float %360)
  %377 = tail call float @llvm.amdgcn.exp2.f32(float %361)
  %378 = tail call float @llvm.amdgcn.exp2.f32(float %362)
  %379 = tail call float @llvm.amdgcn.exp2.f32(float %363)
  %380 = tail call float @llvm.amdgcn.exp2.f32(float %364)
  %381 = tail call float @llvm.amdgcn.exp2.f32(float %365)
  %382 = tail call float @llvm.amdgcn.exp2.f32(float %366)
  %383 = tail call float @llvm.amdgcn.exp2.f32(float %367)
  %384 = tail call float @llvm.amdgcn.exp2.f32(float %368)
  %385 = fsub float %213, %352
  %386 = tail call float @llvm.amdgcn.exp2.f32(float %385)
  %387 = fmul float %212, %386
  %388 = fadd float %369, %370
  %389 = fadd float %371, %388
  %390 = fadd float %372, %389
  %391 = fadd float %373, %390
  %392 = fadd float %374, %391
  %393 = fadd float %375, %392
  %394 = fadd float %376, %393
  %395 = fadd float %377, %394
  %396 = fadd float %378, %395
  %397 = fadd float %379, %396
  %398 = fadd float %380, %397
  %399 = fadd float %381, %398
  %400 = fadd float %382, %399
  %401 = fadd float %383, %400
  %402 = fadd float %384, %401
  %403 = bitcast float %402 to i32
  %404 = tail call i32 @llvm.amdgcn.permlanex16.i32(i32 poison, i32 %403, i32 1985229328, i32 -19088744, i1 true, i1 false)
  %405 = bitcast i32 %404 to float
  %406 = fadd float %402, %405
  %407 = fadd float %387, %406
  %408 = getelementptr half, ptr addrspace(1) %2, i64 %239
  br i1 %241, label %409, label %413

409:                                              ; preds = %251
  %410 = sext i32 %237 to i64
  %411 = getelementptr half, ptr addrspace(1) %2, i64 %410
  %412 = load <8 x half>, ptr addrspace(1) %411, align 16
  br label %413

413:                                              ; preds = %409, %251
  %414 = phi <8 x half> [ %412, %409 ], [ zeroinitializer, %251 ]
  br i1 %242, label %415, label %417

415:                                              ; preds = %413
  %416 = load <8 x half>, ptr addrspace(1) %408, align 16
  br label %417

417:                                              ; preds = %415, %413
  %418 = phi <8 x half> [ %416, %415 ], [ zeroinitializer, %413 ]
  %419 = fptrunc float %369 to half
  %420 = fptrunc float %370 to half
  %421 = fptrunc float %371 to half
  %422 = fptrunc float %372 to half
  %423 = fptrunc float %373 to half
  %424 = fptrunc float %374 to half
  %425 = fptrunc float %375 to half
  %426 = fptrunc float %376 to half
  %427 = fptrunc float %377 to half
  %428 = fptrunc float %378 to half
  %429 = fptrunc float %379 to half
  %430 = fptrunc float %380 to half
  %431 = fptrunc float %381 to half
  %432 = fptrunc float %382 to half
  %433 = fptrunc float %383 to half
  %434 = fptrunc float %384 to half
  %435 = fmul float %196, %386
  %436 = fmul float %197, %386
  %437 = fmul float %198, %386
  %438 = fmul float %199, %386
  %439 = fmul float %200, %386
  %440 = fmul float %201, %386
  %441 = fmul float %202, %386
  %442 = fmul float %203, %386
  %443 = fmul float %204, %386
  %444 = fmul float %205, %386
  %445 = fmul float %206, %386
  %446 = fmul float %207, %386
  %447 = fmul float %208, %386
  %448 = fmul float %209, %386
  %449 = fmul float %210, %386
  %450 = fmul float %211, %386
  %451 = insertelement <2 x half> poison, half %419, i64 0
  %452 = insertelement <2 x half> %451, half %420, i64 1
  %453 = bitcast <2 x half> %452 to i32
  %454 = insertelement <2 x half> poison, half %421, i64 0
  %455 = insertelement <2 x half> %454, half %422, i64 1
  %456 = bitcast <2 x half> %455 to i32
  %457 = insertelement <2 x half> poison, half %423, i64 0
  %458 = insertelement <2 x half> %457, half %424, i64 1
  %459 = bitcast <2 x half> %458 to i32
  %460 = insertelement <2 x half> poison, half %425, i64 0
  %461 = insertelement <2 x half> %460, half %426, i64 1
  %462 = bitcast <2 x half> %461 to i32
  %463 = insertelement <2 x half> poison, half %427, i64 0
  %464 = insertelement <2 x half> %463, half %428, i64 1
  %465 = bitcast <2 x half> %464 to i32
  %466 = insertelement <2 x half> poison, half %429, i64 0
  %467 = insertelement <2 x half> %466, half %430, i64 1
  %468 = bitcast <2 x half> %467 to i32
  %469 = insertelement <2 x half> poison, half %431, i64 0
  %470 = insertelement <2 x half> %469, half %432, i64 1
  %471 = bitcast <2 x half> %470 to i32
  %472 = insertelement <2 x half> poison, half %433, i64 0
  %473 = insertelement <2 x half> %472, half %434, i64 1
  %474 = bitcast <2 x half> %473 to i32
  %475 = tail call i32 @llvm.amdgcn.permlanex16.i32(i32 poison, i32 %453, i32 1985229328, i32 -19088744, i1 true, i1 false)
  %476 = tail call i32 @llvm.amdgcn.permlanex16.i32(i32 poison, i32 %456, i32 1985229328, i32 -19088744, i1 true, i1 false)
  %477 = tail call i32 @llvm.amdgcn.permlanex16.i32(i32 poison, i32 %459, i32 1985229328, i32 -19088744, i1 true, i1 false)
  %478 = tail call i32 @llvm.amdgcn.permlanex16.i32(i32 poison, i32 %462, i32 1985229328, i32 -19088744, i1 true, i1 false)
  %479 = tail call i32 @llvm.amdgcn.permlanex16.i32(i32 poison, i32 %465, i32 1985229328, i32 -19088744, i1 true, i1 false)
  %480 = tail call i32 @llvm.amdgcn.permlanex16.i32(i32 poison, i32 %468, i32 1985229328, i32 -19088744, i1 true, i1 false)
  %481 = tail call i32 @llvm.amdgcn.permlanex16.i32(i32 poison, i32 %471, i32 1985229328, i32 -19088744, i1 true, i1 false)
  %482 = tail call i32 @llvm.amdgcn.permlanex16.i32(i32 poison, i32 %474, i32 1985229328, i32 -19088744, i1 true, i1 false)
  %483 = tail call i32 @llvm.amdgcn.perm(i32 %475, i32 %453, i32 %119)
  %484 = tail call i32 @llvm.amdgcn.perm(i32 %475, i32 %453, i32 %127)
  %485 = tail call i32 @llvm.amdgcn.perm(i32 %476, i32 %456, i32 %119)
  %486 = tail call i32 @llvm.amdgcn.perm(i32 %476, i32 %456, i32 %127)
  %487 = tail call i32 @llvm.amdgcn.perm(i32 %477, i32 %459, i32 %119)
  %488 = tail call i32 @llvm.amdgcn.perm(i32 %477, i32 %459, i32 %127)
  %489 = tail call i32 @llvm.amdgcn.perm(i32 %478, i32 %462, i32 %119)
  %490 = tail call i32 @llvm.amdgcn.perm(i32 %478, i32 %462, i32 %127)
  %491 = tail call i32 @llvm.amdgcn.perm(i32 %479, i32 %465, i32 %119)
  %492 = tail call i32 @llvm.amdgcn.perm(i32 %479, i32 %465, i32 %127)
  %493 = tail call i32 @llvm.amdgcn.perm(i32 %480, i32 %468, i32 %119)
  %494 = tail call i32 @llvm.amdgcn.perm(i32 %480, i32 %468, i32 %127)
  %495 = tail call i32 @llvm.amdgcn.perm(i32 %481, i32 %471, i32 %119)
  %496 = tail call i32 @llvm.amdgcn.perm(i32 %481, i32 %471, i32 %127)
  %497 = tail call i32 @llvm.amdgcn.perm(i32 %482, i32 %474, i32 %119)
  %498 = tail call i32 @llvm.amdgcn.perm(i32 %482, i32 %474, i32 %127)
  %499 = bitcast i32 %483 to <2 x half>
  %500 = bitcast i32 %484 to <2 x half>
  %501 = bitcast i32 %485 to <2 x half>
  %502 = shufflevector <2 x half> %501, <2 x half> poison, <16 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %503 = bitcast i32 %486 to <2 x half>
  %504 = shufflevector <2 x half> %503, <2 x half> poison, <16 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %505 = bitcast i32 %487 to <2 x half>
  %506 = shufflevector <2 x half> %505, <2 x half> poison, <16 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %507 = bitcast i32 %488 to <2 x half>
  %508 = shufflevector <2 x half> %507, <2 x half> poison, <16 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %509 = bitcast i32 %489 to <2 x half>
  %510 = shufflevector <2 x half> %509, <2 x half> poison, <16 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %511 = bitcast i32 %490 to <2 x half>
  %512 = shufflevector <2 x half> %511, <2 x half> poison, <16 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %513 = bitcast i32 %491 to <2 x half>
  %514 = bitcast i32 %492 to <2 x half>
  %515 = bitcast i32 %493 to <2 x half>
  %516 = shufflevector <2 x half> %515, <2 x half> poison, <16 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %517 = bitcast i32 %494 to <2 x half>
  %518 = shufflevector <2 x half> %517, <2 x half> poison, <16 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %519 = bitcast i32 %495 to <2 x half>
  %520 = shufflevector <2 x half> %519, <2 x half> poison, <16 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %521 = bitcast i32 %496 to <2 x half>
  %522 = shufflevector <2 x half> %521, <2 x half> poison, <16 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %523 = bitcast i32 %497 to <2 x half>
  %524 = shufflevector <2 x half> %523, <2 x half> poison, <16 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %525 = bitcast i32 %498 to <2 x half>
  %526 = shufflevector <2 x half> %525, <2 x half> poison, <16 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  store <8 x half> %414, ptr addrspace(3) %128, align 16
  store <8 x half> %418, ptr addrspace(3) %129, align 16
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %527 = load <1 x half>, ptr addrspace(3) %131, align 2
  %528 = load <1 x half>, ptr addrspace(3) %132, align 2
  %529 = load <1 x half>, ptr addrspace(3) %133, align 2
  %530 = shufflevector <1 x half> %529, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %531 = load <1 x half>, ptr addrspace(3) %134, align 2
  %532 = shufflevector <1 x half> %531, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %533 = load <1 x half>, ptr addrspace(3) %135, align 2
  %534 = shufflevector <1 x half> %533, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %535 = load <1 x half>, ptr addrspace(3) %136, align 2
  %536 = shufflevector <1 x half> %535, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %537 = load <1 x half>, ptr addrspace(3) %137, align 2
  %538 = shufflevector <1 x half> %537, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %539 = load <1 x half>, ptr addrspace(3) %138, align 2
  %540 = shufflevector <1 x half> %539, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %541 = load <1 x half>, ptr addrspace(3) %139, align 2
  %542 = shufflevector <1 x half> %541, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %543 = load <1 x half>, ptr addrspace(3) %140, align 2
  %544 = shufflevector <1 x half> %543, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %545 = load <1 x half>, ptr addrspace(3) %141, align 2
  %546 = shufflevector <1 x half> %545, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %547 = load <1 x half>, ptr addrspace(3) %142, align 2
  %548 = shufflevector <1 x half> %547, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %549 = load <1 x half>, ptr addrspace(3) %143, align 2
  %550 = shufflevector <1 x half> %549, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %551 = load <1 x half>, ptr addrspace(3) %144, align 2
  %552 = shufflevector <1 x half> %551, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %553 = load <1 x half>, ptr addrspace(3) %145, align 2
  %554 = shufflevector <1 x half> %553, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %555 = load <1 x half>, ptr addrspace(3) %146, align 2
  %556 = shufflevector <1 x half> %555, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %557 = load <1 x half>, ptr addrspace(3) %147, align 2
  %558 = load <1 x half>, ptr addrspace(3) %148, align 2
  %559 = load <1 x half>, ptr addrspace(3) %149, align 2
  %560 = shufflevector <1 x half> %559, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %561 = load <1 x half>, ptr addrspace(3) %150, align 2
  %562 = shufflevector <1 x half> %561, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %563 = load <1 x half>, ptr addrspace(3) %151, align 2
  %564 = shufflevector <1 x half> %563, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %565 = load <1 x half>, ptr addrspace(3) %152, align 2
  %566 = shufflevector <1 x half> %565, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %567 = load <1 x half>, ptr addrspace(3) %153, align 2
  %568 = shufflevector <1 x half> %567, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %569 = load <1 x half>, ptr addrspace(3) %154, align 2
  %570 = shufflevector <1 x half> %569, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %571 = load <1 x half>, ptr addrspace(3) %155, align 2
  %572 = shufflevector <1 x half> %571, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %573 = load <1 x half>, ptr addrspace(3) %156, align 2
  %574 = shufflevector <1 x half> %573, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %575 = load <1 x half>, ptr addrspace(3) %157, align 2
  %576 = shufflevector <1 x half> %575, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %577 = load <1 x half>, ptr addrspace(3) %158, align 2
  %578 = shufflevector <1 x half> %577, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %579 = load <1 x half>, ptr addrspace(3) %159, align 2
  %580 = shufflevector <1 x half> %579, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %581 = load <1 x half>, ptr addrspace(3) %160, align 2
  %582 = shufflevector <1 x half> %581, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %583 = load <1 x half>, ptr addrspace(3) %161, align 2
  %584 = shufflevector <1 x half> %583, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %585 = load <1 x half>, ptr addrspace(3) %162, align 2
  %586 = shufflevector <1 x half> %585, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %587 = load <1 x half>, ptr addrspace(3) %163, align 2
  %588 = load <1 x half>, ptr addrspace(3) %164, align 2
  %589 = load <1 x half>, ptr addrspace(3) %165, align 2
  %590 = shufflevector <1 x half> %589, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %591 = load <1 x half>, ptr addrspace(3) %166, align 2
  %592 = shufflevector <1 x half> %591, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %593 = load <1 x half>, ptr addrspace(3) %167, align 2
  %594 = shufflevector <1 x half> %593, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %595 = load <1 x half>, ptr addrspace(3) %168, align 2
  %596 = shufflevector <1 x half> %595, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %597 = load <1 x half>, ptr addrspace(3) %169, align 2
  %598 = shufflevector <1 x half> %597, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %599 = load <1 x half>, ptr addrspace(3) %170, align 2
  %600 = shufflevector <1 x half> %599, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %601 = load <1 x half>, ptr addrspace(3) %171, align 2
  %602 = shufflevector <1 x half> %601, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %603 = load <1 x half>, ptr addrspace(3) %172, align 2
  %604 = shufflevector <1 x half> %603, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %605 = load <1 x half>, ptr addrspace(3) %173, align 2
  %606 = shufflevector <1 x half> %605, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %607 = load <1 x half>, ptr addrspace(3) %174, align 2
  %608 = shufflevector <1 x half> %607, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %609 = load <1 x half>, ptr addrspace(3) %175, align 2
  %610 = shufflevector <1 x half> %609, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %611 = load <1 x half>, ptr addrspace(3) %176, align 2
  %612 = shufflevector <1 x half> %611, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %613 = load <1 x half>, ptr addrspace(3) %177, align 2
  %614 = shufflevector <1 x half> %613, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %615 = load <1 x half>, ptr addrspace(3) %178, align 2
  %616 = shufflevector <1 x half> %615, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %617 = load <1 x half>, ptr addrspace(3) %179, align 2
  %618 = load <1 x half>, ptr addrspace(3) %180, align 2
  %619 = load <1 x half>, ptr addrspace(3) %181, align 2
  %620 = shufflevector <1 x half> %619, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %621 = load <1 x half>, ptr addrspace(3) %182, align 2
  %622 = shufflevector <1 x half> %621, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %623 = load <1 x half>, ptr addrspace(3) %183, align 2
  %624 = shufflevector <1 x half> %623, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %625 = load <1 x half>, ptr addrspace(3) %184, align 2
  %626 = shufflevector <1 x half> %625, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %627 = load <1 x half>, ptr addrspace(3) %185, align 2
  %628 = shufflevector <1 x half> %627, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %629 = load <1 x half>, ptr addrspace(3) %186, align 2
  %630 = shufflevector <1 x half> %629, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %631 = load <1 x half>, ptr addrspace(3) %187, align 2
  %632 = shufflevector <1 x half> %631, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %633 = load <1 x half>, ptr addrspace(3) %188, align 2
  %634 = shufflevector <1 x half> %633, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %635 = load <1 x half>, ptr addrspace(3) %189, align 2
  %636 = shufflevector <1 x half> %635, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %637 = load <1 x half>, ptr addrspace(3) %190, align 2
  %638 = shufflevector <1 x half> %637, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %639 = load <1 x half>, ptr addrspace(3) %191, align 2
  %640 = shufflevector <1 x half> %639, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %641 = load <1 x half>, ptr addrspace(3) %192, align 2
  %642 = shufflevector <1 x half> %641, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %643 = load <1 x half>, ptr addrspace(3) %193, align 2
  %644 = shufflevector <1 x half> %643, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %645 = load <1 x half>, ptr addrspace(3) %194, align 2
  %646 = shufflevector <1 x half> %645, <1 x half> poison, <16 x i32> <i32 0, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %647 = shufflevector <2 x half> %499, <2 x half> %500, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %648 = shufflevector <16 x half> %647, <16 x half> %502, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 16, i32 17, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %649 = shufflevector <16 x half> %648, <16 x half> %504, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 16, i32 17, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %650 = shufflevector <16 x half> %649, <16 x half> %506, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 16, i32 17, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %651 = shufflevector <16 x half> %650, <16 x half> %508, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 16, i32 17, i32 poison, i32 poison, i32 poison, i32 poison>
  %652 = shufflevector <16 x half> %651, <16 x half> %510, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 16, i32 17, i32 poison, i32 poison>
  %653 = shufflevector <16 x half> %652, <16 x half> %512, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 16, i32 17>
  %654 = shufflevector <2 x half> %513, <2 x half> %514, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %655 = shufflevector <16 x half> %654, <16 x half> %516, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 16, i32 17, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %656 = shufflevector <16 x half> %655, <16 x half> %518, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 16, i32 17, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %657 = shufflevector <16 x half> %656, <16 x half> %520, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 16, i32 17, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %658 = shufflevector <16 x half> %657, <16 x half> %522, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 16, i32 17, i32 poison, i32 poison, i32 poison, i32 poison>
  %659 = shufflevector <16 x half> %658, <16 x half> %524, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 16, i32 17, i32 poison, i32 poison>
  %660 = shufflevector <16 x half> %659, <16 x half> %526, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 16, i32 17>
  %661 = shufflevector <1 x half> %527, <1 x half> %528, <16 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %662 = shufflevector <16 x half> %661, <16 x half> %530, <16 x i32> <i32 0, i32 1, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %663 = shufflevector <16 x half> %662, <16 x half> %532, <16 x i32> <i32 0, i32 1, i32 2, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %664 = shufflevector <16 x half> %663, <16 x half> %534, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %665 = shufflevector <16 x half> %664, <16 x half> %536, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %666 = shufflevector <16 x half> %665, <16 x half> %538, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %667 = shufflevector <16 x half> %666, <16 x half> %540, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %668 = shufflevector <16 x half> %667, <16 x half> %542, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %669 = shufflevector <16 x half> %668, <16 x half> %544, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %670 = shufflevector <16 x half> %669, <16 x half> %546, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %671 = shufflevector <16 x half> %670, <16 x half> %548, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 16, i32 poison, i32 poison, i32 poison, i32 poison>
  %672 = shufflevector <16 x half> %671, <16 x half> %550, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 16, i32 poison, i32 poison, i32 poison>
  %673 = shufflevector <16 x half> %672, <16 x half> %552, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 16, i32 poison, i32 poison>
  %674 = shufflevector <16 x half> %673, <16 x half> %554, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 16, i32 poison>
  %675 = shufflevector <16 x half> %674, <16 x half> %556, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 14, i32 16>
  %676 = shufflevector <1 x half> %557, <1 x half> %558, <16 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %677 = shufflevector <16 x half> %676, <16 x half> %560, <16 x i32> <i32 0, i32 1, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %678 = shufflevector <16 x half> %677, <16 x half> %562, <16 x i32> <i32 0, i32 1, i32 2, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %679 = shufflevector <16 x half> %678, <16 x half> %564, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %680 = shufflevector <16 x half> %679, <16 x half> %566, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %681 = shufflevector <16 x half> %680, <16 x half> %568, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %682 = shufflevector <16 x half> %681, <16 x half> %570, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %683 = shufflevector <16 x half> %682, <16 x half> %572, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %684 = shufflevector <16 x half> %683, <16 x half> %574, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %685 = shufflevector <16 x half> %684, <16 x half> %576, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %686 = shufflevector <16 x half> %685, <16 x half> %578, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 16, i32 poison, i32 poison, i32 poison, i32 poison>
  %687 = shufflevector <16 x half> %686, <16 x half> %580, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 16, i32 poison, i32 poison, i32 poison>
  %688 = shufflevector <16 x half> %687, <16 x half> %582, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 16, i32 poison, i32 poison>
  %689 = shufflevector <16 x half> %688, <16 x half> %584, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 16, i32 poison>
  %690 = shufflevector <16 x half> %689, <16 x half> %586, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 14, i32 16>
  %691 = shufflevector <1 x half> %587, <1 x half> %588, <16 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %692 = shufflevector <16 x half> %691, <16 x half> %590, <16 x i32> <i32 0, i32 1, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %693 = shufflevector <16 x half> %692, <16 x half> %592, <16 x i32> <i32 0, i32 1, i32 2, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %694 = shufflevector <16 x half> %693, <16 x half> %594, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %695 = shufflevector <16 x half> %694, <16 x half> %596, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %696 = shufflevector <16 x half> %695, <16 x half> %598, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %697 = shufflevector <16 x half> %696, <16 x half> %600, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %698 = shufflevector <16 x half> %697, <16 x half> %602, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %699 = shufflevector <16 x half> %698, <16 x half> %604, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %700 = shufflevector <16 x half> %699, <16 x half> %606, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %701 = shufflevector <16 x half> %700, <16 x half> %608, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 16, i32 poison, i32 poison, i32 poison, i32 poison>
  %702 = shufflevector <16 x half> %701, <16 x half> %610, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 16, i32 poison, i32 poison, i32 poison>
  %703 = shufflevector <16 x half> %702, <16 x half> %612, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 16, i32 poison, i32 poison>
  %704 = shufflevector <16 x half> %703, <16 x half> %614, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 16, i32 poison>
  %705 = shufflevector <16 x half> %704, <16 x half> %616, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 14, i32 16>
  %706 = shufflevector <1 x half> %617, <1 x half> %618, <16 x i32> <i32 0, i32 1, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %707 = shufflevector <16 x half> %706, <16 x half> %620, <16 x i32> <i32 0, i32 1, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %708 = shufflevector <16 x half> %707, <16 x half> %622, <16 x i32> <i32 0, i32 1, i32 2, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %709 = shufflevector <16 x half> %708, <16 x half> %624, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %710 = shufflevector <16 x half> %709, <16 x half> %626, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %711 = shufflevector <16 x half> %710, <16 x half> %628, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %712 = shufflevector <16 x half> %711, <16 x half> %630, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %713 = shufflevector <16 x half> %712, <16 x half> %632, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %714 = shufflevector <16 x half> %713, <16 x half> %634, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %715 = shufflevector <16 x half> %714, <16 x half> %636, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 16, i32 poison, i32 poison, i32 poison, i32 poison, i32 poison>
  %716 = shufflevector <16 x half> %715, <16 x half> %638, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 16, i32 poison, i32 poison, i32 poison, i32 poison>
  %717 = shufflevector <16 x half> %716, <16 x half> %640, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 16, i32 poison, i32 poison, i32 poison>
  %718 = shufflevector <16 x half> %717, <16 x half> %642, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 16, i32 poison, i32 poison>
  %719 = shufflevector <16 x half> %718, <16 x half> %644, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 16, i32 poison>
  %720 = shufflevector <16 x half> %719, <16 x half> %646, <16 x i32> <i32 0, i32 1, i32 2, i32 3, i32 4, i32 5, i32 6, i32 7, i32 8, i32 9, i32 10, i32 11, i32 12, i32 13, i32 14, i32 16>
  %721 = insertelement <8 x float> poison, float %435, i64 0
  %722 = insertelement <8 x float> %721, float %436, i64 1
  %723 = insertelement <8 x float> %722, float %437, i64 2
  %724 = insertelement <8 x float> %723, float %438, i64 3
  %725 = insertelement <8 x float> %724, float %439, i64 4
  %726 = insertelement <8 x float> %725, float %440, i64 5
  %727 = insertelement <8 x float> %726, float %441, i64 6
  %728 = insertelement <8 x float> %727, float %442, i64 7
  %729 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v16f16(<16 x half> %675, <16 x half> %653, <8 x float> %728)
  %730 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v16f16(<16 x half> %690, <16 x half> %660, <8 x float> %729)
  %731 = extractelement <8 x float> %730, i64 0
  %732 = extractelement <8 x float> %730, i64 1
  %733 = extractelement <8 x float> %730, i64 2
  %734 = extractelement <8 x float> %730, i64 3
  %735 = extractelement <8 x float> %730, i64 4
  %736 = extractelement <8 x float> %730, i64 5
  %737 = extractelement <8 x float> %730, i64 6
  %738 = extractelement <8 x float> %730, i64 7
  %739 = insertelement <8 x float> poison, float %443, i64 0
  %740 = insertelement <8 x float> %739, float %444, i64 1
  %741 = insertelement <8 x float> %740, float %445, i64 2
  %742 = insertelement <8 x float> %741, float %446, i64 3
  %743 = insertelement <8 x float> %742, float %447, i64 4
  %744 = insertelement <8 x float> %743, float %448, i64 5
  %745 = insertelement <8 x float> %744, float %449, i64 6
  %746 = insertelement <8 x float> %745, float %450, i64 7
  %747 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v16f16(<16 x half> %705, <16 x half> %653, <8 x float> %746)
  %748 = tail call <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v16f16(<16 x half> %720, <16 x half> %660, <8 x float> %747)
  %749 = extractelement <8 x float> %748, i64 0
  %750 = extractelement <8 x float> %748, i64 1
  %751 = extractelement <8 x float> %748, i64 2
  %752 = extractelement <8 x float> %748, i64 3
  %753 = extractelement <8 x float> %748, i64 4
  %754 = extractelement <8 x float> %748, i64 5
  %755 = extractelement <8 x float> %748, i64 6
  %756 = extractelement <8 x float> %748, i64 7
  %757 = add i32 %214, 32
  %758 = icmp slt i32 %757, %4
  br i1 %758, label %195, label %._crit_edge

._crit_edge:                                      ; preds = %417, %64
  %.lcssa30 = phi float [ 0.000000e+00, %64 ], [ %407, %417 ]
  %759 = phi float [ 0.000000e+00, %64 ], [ %731, %417 ]
  %760 = phi float [ 0.000000e+00, %64 ], [ %732, %417 ]
  %761 = phi float [ 0.000000e+00, %64 ], [ %733, %417 ]
  %762 = phi float [ 0.000000e+00, %64 ], [ %734, %417 ]
  %763 = phi float [ 0.000000e+00, %64 ], [ %735, %417 ]
  %764 = phi float [ 0.000000e+00, %64 ], [ %736, %417 ]
  %765 = phi float [ 0.000000e+00, %64 ], [ %737, %417 ]
  %766 = phi float [ 0.000000e+00, %64 ], [ %738, %417 ]
  %767 = phi float [ 0.000000e+00, %64 ], [ %749, %417 ]
  %768 = phi float [ 0.000000e+00, %64 ], [ %750, %417 ]
  %769 = phi float [ 0.000000e+00, %64 ], [ %751, %417 ]
  %770 = phi float [ 0.000000e+00, %64 ], [ %752, %417 ]
  %771 = phi float [ 0.000000e+00, %64 ], [ %753, %417 ]
  %772 = phi float [ 0.000000e+00, %64 ], [ %754, %417 ]
  %773 = phi float [ 0.000000e+00, %64 ], [ %755, %417 ]
  %774 = phi float [ 0.000000e+00, %64 ], [ %756, %417 ]
  br i1 %51, label %.critedge, label %.critedge28

.critedge:                                        ; preds = %._crit_edge
  %775 = fdiv float %774, %.lcssa30
  %776 = fptrunc float %775 to half
  %777 = fdiv float %773, %.lcssa30
  %778 = fptrunc float %777 to half
  %779 = fdiv float %772, %.lcssa30
  %780 = fptrunc float %779 to half
  %781 = fdiv float %771, %.lcssa30
  %782 = fptrunc float %781 to half
  %783 = fdiv float %770, %.lcssa30
  %784 = fptrunc float %783 to half
  %785 = fdiv float %769, %.lcssa30
  %786 = fptrunc float %785 to half
  %787 = fdiv float %768, %.lcssa30
  %788 = fptrunc float %787 to half
  %789 = fdiv float %767, %.lcssa30
  %790 = fptrunc float %789 to half
  %791 = fdiv float %766, %.lcssa30
  %792 = fptrunc float %791 to half
  %793 = fdiv float %765, %.lcssa30
  %794 = fptrunc float %793 to half
  %795 = fdiv float %764, %.lcssa30
  %796 = fptrunc float %795 to half
  %797 = fdiv float %763, %.lcssa30
  %798 = fptrunc float %797 to half
  %799 = fdiv float %762, %.lcssa30
  %800 = fptrunc float %799 to half
  %801 = fdiv float %761, %.lcssa30
  %802 = fptrunc float %801 to half
  %803 = getelementptr half, ptr addrspace(1) %3, i64 %43
  %804 = sext i32 %45 to i64
  %805 = getelementptr half, ptr addrspace(1) %803, i64 %804
  %806 = zext nneg i32 %33 to i64
  %807 = getelementptr half, ptr addrspace(1) %805, i64 %806
  %808 = zext nneg i32 %32 to i64
  %809 = getelementptr half, ptr addrspace(1) %805, i64 %808
  %810 = zext nneg i32 %31 to i64
  %811 = getelementptr half, ptr addrspace(1) %805, i64 %810
  %812 = zext nneg i32 %30 to i64
  %813 = getelementptr half, ptr addrspace(1) %805, i64 %812
  %814 = zext nneg i32 %29 to i64
  %815 = getelementptr half, ptr addrspace(1) %805, i64 %814
  %816 = zext nneg i32 %28 to i64
  %817 = getelementptr half, ptr addrspace(1) %805, i64 %816
  %818 = zext nneg i32 %27 to i64
  %819 = getelementptr half, ptr addrspace(1) %805, i64 %818
  %820 = zext nneg i32 %26 to i64
  %821 = getelementptr half, ptr addrspace(1) %805, i64 %820
  %822 = zext nneg i32 %25 to i64
  %823 = getelementptr half, ptr addrspace(1) %805, i64 %822
  %824 = zext nneg i32 %24 to i64
  %825 = getelementptr half, ptr addrspace(1) %805, i64 %824
  %826 = zext nneg i32 %23 to i64
  %827 = getelementptr half, ptr addrspace(1) %805, i64 %826
  %828 = zext nneg i32 %22 to i64
  %829 = getelementptr half, ptr addrspace(1) %805, i64 %828
  %830 = zext nneg i32 %21 to i64
  %831 = getelementptr half, ptr addrspace(1) %805, i64 %830
  %832 = zext nneg i32 %20 to i64
  %833 = getelementptr half, ptr addrspace(1) %805, i64 %832
  %834 = fdiv float %759, %.lcssa30
  %835 = fptrunc float %834 to half
  %836 = insertelement <1 x half> poison, half %835, i64 0
  %837 = fdiv float %760, %.lcssa30
  %838 = fptrunc float %837 to half
  %839 = zext nneg i32 %19 to i64
  %840 = getelementptr half, ptr addrspace(1) %805, i64 %839
  %841 = zext nneg i32 %.lobit to i64
  %842 = getelementptr half, ptr addrspace(1) %805, i64 %841
  store <1 x half> %836, ptr addrspace(1) %842, align 2
  %843 = insertelement <1 x half> poison, half %838, i64 0
  store <1 x half> %843, ptr addrspace(1) %840, align 2
  %844 = insertelement <1 x half> poison, half %802, i64 0
  store <1 x half> %844, ptr addrspace(1) %833, align 2
  %845 = insertelement <1 x half> poison, half %800, i64 0
  store <1 x half> %845, ptr addrspace(1) %831, align 2
  %846 = insertelement <1 x half> poison, half %798, i64 0
  store <1 x half> %846, ptr addrspace(1) %829, align 2
  %847 = insertelement <1 x half> poison, half %796, i64 0
  store <1 x half> %847, ptr addrspace(1) %827, align 2
  %848 = insertelement <1 x half> poison, half %794, i64 0
  store <1 x half> %848, ptr addrspace(1) %825, align 2
  %849 = insertelement <1 x half> poison, half %792, i64 0
  store <1 x half> %849, ptr addrspace(1) %823, align 2
  %850 = insertelement <1 x half> poison, half %790, i64 0
  store <1 x half> %850, ptr addrspace(1) %821, align 2
  %851 = insertelement <1 x half> poison, half %788, i64 0
  store <1 x half> %851, ptr addrspace(1) %819, align 2
  %852 = insertelement <1 x half> poison, half %786, i64 0
  store <1 x half> %852, ptr addrspace(1) %817, align 2
  %853 = insertelement <1 x half> poison, half %784, i64 0
  store <1 x half> %853, ptr addrspace(1) %815, align 2
  %854 = insertelement <1 x half> poison, half %782, i64 0
  store <1 x half> %854, ptr addrspace(1) %813, align 2
  %855 = insertelement <1 x half> poison, half %780, i64 0
  store <1 x half> %855, ptr addrspace(1) %811, align 2
  %856 = insertelement <1 x half> poison, half %778, i64 0
  store <1 x half> %856, ptr addrspace(1) %809, align 2
  %857 = insertelement <1 x half> poison, half %776, i64 0
  store <1 x half> %857, ptr addrspace(1) %807, align 2
  br label %.critedge28

.critedge28:                                      ; preds = %._crit_edge, %.critedge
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
declare <8 x float> @llvm.amdgcn.wmma.f32.16x16x16.f16.v8f32.v16f16(<16 x half>, <16 x half>, <8 x float>) #3

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare float @llvm.maxnum.f32(float, float) #0

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn memory(none)
declare i32 @llvm.amdgcn.permlanex16.i32(i32, i32, i32, i32, i1 immarg, i1 immarg) #3

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare i32 @llvm.amdgcn.perm(i32, i32, i32) #0

attributes #0 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #1 = { nofree norecurse nounwind "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,64" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workgroup-id-x" "amdgpu-no-workgroup-id-z" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #2 = { convergent mustprogress nocallback nofree nounwind willreturn }
attributes #3 = { convergent mustprogress nocallback nofree nounwind willreturn memory(none) }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
