; {"entry": "matmul", "threads": 256, "sharedBytes": 65536, "constants": {"BM": 128, "BN": 128, "BK": 64}}
; ModuleID = 'LLVMDialectModule'
source_filename = "LLVMDialectModule"
target datalayout = "e-p:64:64-p1:64:64-p2:32:32-p3:32:32-p4:64:64-p5:32:32-p6:32:32-p7:160:256:256:32-p8:128:128:128:48-p9:192:256:256:32-i64:64-v16:16-v24:32-v32:32-v48:64-v96:128-v192:256-v256:256-v512:512-v1024:1024-v2048:2048-n32:64-S32-A5-G1-ni:7:8:9"
target triple = "amdgcn-amd-amdhsa"

@global_smem = external addrspace(3) global [0 x i8], align 16

; Function Attrs: nofree norecurse nounwind
define amdgpu_kernel void @matmul(ptr addrspace(1) inreg readonly captures(none) %0, ptr addrspace(1) inreg readonly captures(none) %1, ptr addrspace(1) inreg writeonly captures(none) %2, i32 inreg %3, i32 inreg %4, i32 inreg %5, ptr addrspace(1) inreg readnone captures(none) %6, ptr addrspace(1) inreg readnone captures(none) %7) local_unnamed_addr #0 {
  %9 = tail call i32 @llvm.amdgcn.workgroup.id.x()
  %10 = shl i32 %9, 7
  %11 = tail call i32 @llvm.amdgcn.workitem.id.x()
  %12 = lshr i32 %11, 3
  %13 = and i32 %12, 31
  %14 = and i32 %11, 31
  %15 = and i32 %11, 128
  %16 = lshr exact i32 %15, 2
  %17 = or disjoint i32 %16, %14
  %18 = or disjoint i32 %13, %10
  %19 = or disjoint i32 %18, 32
  %20 = or disjoint i32 %18, 64
  %21 = or disjoint i32 %12, %10
  %22 = or i32 %21, 96
  %23 = or disjoint i32 %17, %10
  %24 = or disjoint i32 %23, 64
  %25 = tail call i32 @llvm.amdgcn.workgroup.id.y()
  %26 = shl i32 %25, 7
  %27 = and i32 %11, 32
  %28 = lshr exact i32 %27, 3
  %29 = and i32 %11, 64
  %30 = icmp eq i32 %29, 0
  %31 = lshr exact i32 %29, 1
  %32 = or disjoint i32 %28, %31
  %33 = and i32 %11, 15
  %34 = shl nuw nsw i32 %33, 3
  %35 = or disjoint i32 %32, %26
  %36 = or disjoint i32 %35, 8
  %37 = or disjoint i32 %35, 16
  %38 = or disjoint i32 %35, 24
  %39 = or disjoint i32 %35, 64
  %40 = or disjoint i32 %35, 72
  %41 = or disjoint i32 %35, 80
  %42 = or disjoint i32 %35, 88
  %43 = or disjoint i32 %34, %26
  %44 = shl nuw nsw i32 %11, 3
  %45 = and i32 %44, 56
  %46 = and i32 %11, 240
  %47 = lshr exact i32 %46, 2
  %48 = or disjoint i32 %47, 1
  %49 = or disjoint i32 %47, 2
  %50 = or disjoint i32 %47, 3
  %51 = mul i32 %5, %18
  %52 = mul i32 %5, %19
  %53 = mul i32 %5, %20
  %54 = mul i32 %5, %22
  %55 = sext i32 %51 to i64
  %56 = getelementptr half, ptr addrspace(1) %0, i64 %55
  %57 = sext i32 %52 to i64
  %58 = getelementptr half, ptr addrspace(1) %0, i64 %57
  %59 = sext i32 %53 to i64
  %60 = getelementptr half, ptr addrspace(1) %0, i64 %59
  %61 = sext i32 %54 to i64
  %62 = getelementptr half, ptr addrspace(1) %0, i64 %61
  %63 = zext nneg i32 %45 to i64
  %64 = getelementptr half, ptr addrspace(1) %56, i64 %63
  %65 = getelementptr half, ptr addrspace(1) %58, i64 %63
  %66 = getelementptr half, ptr addrspace(1) %60, i64 %63
  %67 = getelementptr half, ptr addrspace(1) %62, i64 %63
  %68 = icmp slt i32 %18, %3
  %69 = icmp slt i32 %19, %3
  %70 = icmp slt i32 %20, %3
  %71 = icmp slt i32 %22, %3
  %72 = icmp slt i32 %45, %5
  %73 = and i1 %68, %72
  %74 = and i1 %69, %72
  %75 = and i1 %70, %72
  %76 = and i1 %71, %72
  br i1 %73, label %77, label %79

77:                                               ; preds = %8
  %78 = load <8 x half>, ptr addrspace(1) %64, align 16
  br label %79

79:                                               ; preds = %77, %8
  %80 = phi <8 x half> [ %78, %77 ], [ zeroinitializer, %8 ]
  br i1 %74, label %81, label %83

81:                                               ; preds = %79
  %82 = load <8 x half>, ptr addrspace(1) %65, align 16
  br label %83

83:                                               ; preds = %81, %79
  %84 = phi <8 x half> [ %82, %81 ], [ zeroinitializer, %79 ]
  br i1 %75, label %85, label %87

85:                                               ; preds = %83
  %86 = load <8 x half>, ptr addrspace(1) %66, align 16
  br label %87

87:                                               ; preds = %85, %83
  %88 = phi <8 x half> [ %86, %85 ], [ zeroinitializer, %83 ]
  br i1 %76, label %89, label %91

89:                                               ; preds = %87
  %90 = load <8 x half>, ptr addrspace(1) %67, align 16
  br label %91

91:                                               ; preds = %89, %87
  %92 = phi <8 x half> [ %90, %89 ], [ zeroinitializer, %87 ]
  %93 = mul i32 %4, %47
  %94 = mul i32 %4, %48
  %95 = mul i32 %4, %49
  %96 = mul i32 %4, %50
  %97 = sext i32 %93 to i64
  %98 = getelementptr half, ptr addrspace(1) %1, i64 %97
  %99 = sext i32 %94 to i64
  %100 = getelementptr half, ptr addrspace(1) %1, i64 %99
  %101 = sext i32 %95 to i64
  %102 = getelementptr half, ptr addrspace(1) %1, i64 %101
  %103 = sext i32 %96 to i64
  %104 = getelementptr half, ptr addrspace(1) %1, i64 %103
  %105 = sext i32 %43 to i64
  %106 = getelementptr half, ptr addrspace(1) %98, i64 %105
  %107 = getelementptr half, ptr addrspace(1) %100, i64 %105
  %108 = getelementptr half, ptr addrspace(1) %102, i64 %105
  %109 = getelementptr half, ptr addrspace(1) %104, i64 %105
  %110 = icmp slt i32 %47, %5
  %111 = icmp slt i32 %43, %4
  %112 = and i1 %111, %110
  br i1 %112, label %113, label %115

113:                                              ; preds = %91
  %114 = load <8 x half>, ptr addrspace(1) %106, align 16
  br label %115

115:                                              ; preds = %113, %91
  %116 = phi <8 x half> [ %114, %113 ], [ zeroinitializer, %91 ]
  %117 = extractelement <8 x half> %116, i64 1
  %118 = extractelement <8 x half> %116, i64 2
  %119 = extractelement <8 x half> %116, i64 3
  br i1 %112, label %120, label %122

120:                                              ; preds = %115
  %121 = load <8 x half>, ptr addrspace(1) %107, align 16
  br label %122

122:                                              ; preds = %120, %115
  %123 = phi <8 x half> [ %121, %120 ], [ zeroinitializer, %115 ]
  %124 = extractelement <8 x half> %123, i64 1
  %125 = extractelement <8 x half> %123, i64 2
  %126 = extractelement <8 x half> %123, i64 3
  br i1 %112, label %127, label %129

127:                                              ; preds = %122
  %128 = load <8 x half>, ptr addrspace(1) %108, align 16
  br label %129

129:                                              ; preds = %127, %122
  %130 = phi <8 x half> [ %128, %127 ], [ zeroinitializer, %122 ]
  %131 = extractelement <8 x half> %130, i64 1
  %132 = extractelement <8 x half> %130, i64 2
  %133 = extractelement <8 x half> %130, i64 3
  br i1 %112, label %134, label %136

134:                                              ; preds = %129
  %135 = load <8 x half>, ptr addrspace(1) %109, align 16
  br label %136

136:                                              ; preds = %134, %129
  %137 = phi <8 x half> [ %135, %134 ], [ zeroinitializer, %129 ]
  %138 = extractelement <8 x half> %137, i64 0
  %139 = extractelement <8 x half> %137, i64 1
  %140 = extractelement <8 x half> %137, i64 2
  %141 = extractelement <8 x half> %137, i64 5
  %142 = extractelement <8 x half> %137, i64 6
  %143 = extractelement <8 x half> %137, i64 7
  %144 = shl i32 %4, 6
  %145 = shl nuw nsw i32 %11, 4
  %146 = and i32 %145, 4080
  %147 = and i32 %11, 120
  %148 = xor i32 %146, %147
  %149 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %148
  %150 = shufflevector <8 x half> %80, <8 x half> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x half> %150, ptr addrspace(3) %149, align 8
  %151 = or disjoint i32 %148, 4096
  %152 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %151
  %153 = shufflevector <8 x half> %84, <8 x half> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x half> %153, ptr addrspace(3) %152, align 8
  %154 = or disjoint i32 %148, 8192
  %155 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %154
  %156 = shufflevector <8 x half> %88, <8 x half> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x half> %156, ptr addrspace(3) %155, align 8
  %157 = or disjoint i32 %148, 12288
  %158 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %157
  %159 = shufflevector <8 x half> %92, <8 x half> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x half> %159, ptr addrspace(3) %158, align 8
  %160 = xor i32 %148, 8
  %161 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %160
  %162 = shufflevector <8 x half> %80, <8 x half> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x half> %162, ptr addrspace(3) %161, align 8
  %163 = or disjoint i32 %160, 4096
  %164 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %163
  %165 = shufflevector <8 x half> %84, <8 x half> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x half> %165, ptr addrspace(3) %164, align 8
  %166 = or disjoint i32 %160, 8192
  %167 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %166
  %168 = shufflevector <8 x half> %88, <8 x half> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x half> %168, ptr addrspace(3) %167, align 8
  %169 = or disjoint i32 %160, 12288
  %170 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %169
  %171 = shufflevector <8 x half> %92, <8 x half> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x half> %171, ptr addrspace(3) %170, align 8
  %172 = and i32 %11, 14
  %173 = shl nuw nsw i32 %172, 10
  %174 = shl nuw nsw i32 %172, 2
  %175 = lshr exact i32 %46, 1
  %176 = and i32 %11, 1
  %177 = icmp eq i32 %176, 0
  %178 = select i1 %177, i32 0, i32 1088
  %179 = xor i32 %174, %175
  %180 = xor i32 %179, %178
  %181 = or disjoint i32 %180, %173
  %182 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 32768), i32 %181
  %183 = shufflevector <8 x half> %116, <8 x half> %123, <4 x i32> <i32 0, i32 8, i32 poison, i32 poison>
  %184 = shufflevector <8 x half> %130, <8 x half> poison, <4 x i32> <i32 0, i32 poison, i32 poison, i32 poison>
  %185 = shufflevector <4 x half> %183, <4 x half> %184, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %186 = insertelement <4 x half> %185, half %138, i64 3
  store <4 x half> %186, ptr addrspace(3) %182, align 8
  %187 = xor i32 %181, 136
  %188 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 32768), i32 %187
  %189 = insertelement <4 x half> poison, half %117, i64 0
  %190 = insertelement <4 x half> %189, half %124, i64 1
  %191 = insertelement <4 x half> %190, half %131, i64 2
  %192 = insertelement <4 x half> %191, half %139, i64 3
  store <4 x half> %192, ptr addrspace(3) %188, align 8
  %193 = xor i32 %181, 272
  %194 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 32768), i32 %193
  %195 = insertelement <4 x half> poison, half %118, i64 0
  %196 = insertelement <4 x half> %195, half %125, i64 1
  %197 = insertelement <4 x half> %196, half %132, i64 2
  %198 = insertelement <4 x half> %197, half %140, i64 3
  store <4 x half> %198, ptr addrspace(3) %194, align 8
  %199 = xor i32 %181, 408
  %200 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 32768), i32 %199
  %201 = insertelement <4 x half> poison, half %119, i64 0
  %202 = insertelement <4 x half> %201, half %126, i64 1
  %203 = insertelement <4 x half> %202, half %133, i64 2
  %204 = shufflevector <8 x half> %137, <8 x half> poison, <4 x i32> <i32 poison, i32 poison, i32 poison, i32 3>
  %205 = shufflevector <4 x half> %203, <4 x half> %204, <4 x i32> <i32 0, i32 1, i32 2, i32 7>
  store <4 x half> %205, ptr addrspace(3) %200, align 8
  %206 = xor i32 %181, 544
  %207 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 32768), i32 %206
  %208 = shufflevector <8 x half> %116, <8 x half> poison, <4 x i32> <i32 4, i32 poison, i32 poison, i32 poison>
  %209 = shufflevector <8 x half> %123, <8 x half> poison, <4 x i32> <i32 4, i32 poison, i32 poison, i32 poison>
  %210 = shufflevector <4 x half> %208, <4 x half> %209, <4 x i32> <i32 0, i32 4, i32 poison, i32 poison>
  %211 = shufflevector <8 x half> %130, <8 x half> poison, <4 x i32> <i32 4, i32 poison, i32 poison, i32 poison>
  %212 = shufflevector <4 x half> %210, <4 x half> %211, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %213 = shufflevector <8 x half> %137, <8 x half> poison, <4 x i32> <i32 4, i32 poison, i32 poison, i32 poison>
  %214 = shufflevector <4 x half> %212, <4 x half> %213, <4 x i32> <i32 0, i32 1, i32 2, i32 4>
  store <4 x half> %214, ptr addrspace(3) %207, align 8
  %215 = xor i32 %181, 680
  %216 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 32768), i32 %215
  %217 = shufflevector <8 x half> %116, <8 x half> %123, <4 x i32> <i32 5, i32 13, i32 poison, i32 poison>
  %218 = shufflevector <8 x half> %130, <8 x half> poison, <4 x i32> <i32 5, i32 poison, i32 poison, i32 poison>
  %219 = shufflevector <4 x half> %217, <4 x half> %218, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %220 = insertelement <4 x half> %219, half %141, i64 3
  store <4 x half> %220, ptr addrspace(3) %216, align 8
  %221 = xor i32 %181, 816
  %222 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 32768), i32 %221
  %223 = shufflevector <8 x half> %116, <8 x half> %123, <4 x i32> <i32 6, i32 14, i32 poison, i32 poison>
  %224 = shufflevector <8 x half> %130, <8 x half> poison, <4 x i32> <i32 6, i32 poison, i32 poison, i32 poison>
  %225 = shufflevector <4 x half> %223, <4 x half> %224, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %226 = insertelement <4 x half> %225, half %142, i64 3
  store <4 x half> %226, ptr addrspace(3) %222, align 8
  %227 = xor i32 %181, 952
  %228 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 32768), i32 %227
  %229 = shufflevector <8 x half> %116, <8 x half> %123, <4 x i32> <i32 7, i32 15, i32 poison, i32 poison>
  %230 = shufflevector <8 x half> %130, <8 x half> poison, <4 x i32> <i32 7, i32 poison, i32 poison, i32 poison>
  %231 = shufflevector <4 x half> %229, <4 x half> %230, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %232 = insertelement <4 x half> %231, half %143, i64 3
  store <4 x half> %232, ptr addrspace(3) %228, align 8
  %233 = icmp sgt i32 %5, 64
  %234 = getelementptr i8, ptr addrspace(1) %64, i64 128
  %235 = getelementptr i8, ptr addrspace(1) %65, i64 128
  %236 = getelementptr i8, ptr addrspace(1) %66, i64 128
  %237 = getelementptr i8, ptr addrspace(1) %67, i64 128
  %238 = add i32 %5, -64
  %239 = icmp slt i32 %45, %238
  %240 = and i1 %68, %239
  %241 = and i1 %69, %239
  %242 = and i1 %70, %239
  %243 = and i1 %71, %239
  %244 = and i1 %233, %240
  %245 = and i1 %233, %241
  %246 = and i1 %233, %242
  %247 = and i1 %233, %243
  br i1 %244, label %248, label %250

248:                                              ; preds = %136
  %249 = load <8 x half>, ptr addrspace(1) %234, align 16
  br label %250

250:                                              ; preds = %248, %136
  %251 = phi <8 x half> [ %249, %248 ], [ zeroinitializer, %136 ]
  br i1 %245, label %252, label %254

252:                                              ; preds = %250
  %253 = load <8 x half>, ptr addrspace(1) %235, align 16
  br label %254

254:                                              ; preds = %252, %250
  %255 = phi <8 x half> [ %253, %252 ], [ zeroinitializer, %250 ]
  br i1 %246, label %256, label %258

256:                                              ; preds = %254
  %257 = load <8 x half>, ptr addrspace(1) %236, align 16
  br label %258

258:                                              ; preds = %256, %254
  %259 = phi <8 x half> [ %257, %256 ], [ zeroinitializer, %254 ]
  br i1 %247, label %260, label %262

260:                                              ; preds = %258
  %261 = load <8 x half>, ptr addrspace(1) %237, align 16
  br label %262

262:                                              ; preds = %260, %258
  %263 = phi <8 x half> [ %261, %260 ], [ zeroinitializer, %258 ]
  %264 = sext i32 %144 to i64
  %265 = getelementptr half, ptr addrspace(1) %106, i64 %264
  %266 = getelementptr half, ptr addrspace(1) %107, i64 %264
  %267 = getelementptr half, ptr addrspace(1) %108, i64 %264
  %268 = getelementptr half, ptr addrspace(1) %109, i64 %264
  %269 = icmp slt i32 %47, %238
  %270 = and i1 %111, %269
  %271 = and i1 %233, %270
  br i1 %271, label %272, label %274

272:                                              ; preds = %262
  %273 = load <8 x half>, ptr addrspace(1) %265, align 16
  br label %274

274:                                              ; preds = %272, %262
  %275 = phi <8 x half> [ %273, %272 ], [ zeroinitializer, %262 ]
  %276 = extractelement <8 x half> %275, i64 1
  %277 = extractelement <8 x half> %275, i64 2
  %278 = extractelement <8 x half> %275, i64 3
  br i1 %271, label %279, label %281

279:                                              ; preds = %274
  %280 = load <8 x half>, ptr addrspace(1) %266, align 16
  br label %281

281:                                              ; preds = %279, %274
  %282 = phi <8 x half> [ %280, %279 ], [ zeroinitializer, %274 ]
  %283 = extractelement <8 x half> %282, i64 1
  %284 = extractelement <8 x half> %282, i64 2
  %285 = extractelement <8 x half> %282, i64 3
  br i1 %271, label %286, label %288

286:                                              ; preds = %281
  %287 = load <8 x half>, ptr addrspace(1) %267, align 16
  br label %288

288:                                              ; preds = %286, %281
  %289 = phi <8 x half> [ %287, %286 ], [ zeroinitializer, %281 ]
  %290 = extractelement <8 x half> %289, i64 1
  %291 = extractelement <8 x half> %289, i64 2
  %292 = extractelement <8 x half> %289, i64 3
  br i1 %271, label %293, label %295

293:                                              ; preds = %288
  %294 = load <8 x half>, ptr addrspace(1) %268, align 16
  br label %295

295:                                              ; preds = %293, %288
  %296 = phi <8 x half> [ %294, %293 ], [ zeroinitializer, %288 ]
  %297 = extractelement <8 x half> %296, i64 0
  %298 = extractelement <8 x half> %296, i64 1
  %299 = extractelement <8 x half> %296, i64 2
  %300 = extractelement <8 x half> %296, i64 5
  %301 = extractelement <8 x half> %296, i64 6
  %302 = extractelement <8 x half> %296, i64 7
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  %303 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 16384), i32 %148
  %304 = shufflevector <8 x half> %251, <8 x half> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x half> %304, ptr addrspace(3) %303, align 8
  %305 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 16384), i32 %151
  %306 = shufflevector <8 x half> %255, <8 x half> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x half> %306, ptr addrspace(3) %305, align 8
  %307 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 16384), i32 %154
  %308 = shufflevector <8 x half> %259, <8 x half> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x half> %308, ptr addrspace(3) %307, align 8
  %309 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 16384), i32 %157
  %310 = shufflevector <8 x half> %263, <8 x half> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x half> %310, ptr addrspace(3) %309, align 8
  %311 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 16384), i32 %160
  %312 = shufflevector <8 x half> %251, <8 x half> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x half> %312, ptr addrspace(3) %311, align 8
  %313 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 16384), i32 %163
  %314 = shufflevector <8 x half> %255, <8 x half> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x half> %314, ptr addrspace(3) %313, align 8
  %315 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 16384), i32 %166
  %316 = shufflevector <8 x half> %259, <8 x half> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x half> %316, ptr addrspace(3) %315, align 8
  %317 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 16384), i32 %169
  %318 = shufflevector <8 x half> %263, <8 x half> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x half> %318, ptr addrspace(3) %317, align 8
  %319 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 49152), i32 %181
  %320 = shufflevector <8 x half> %275, <8 x half> %282, <4 x i32> <i32 0, i32 8, i32 poison, i32 poison>
  %321 = shufflevector <8 x half> %289, <8 x half> poison, <4 x i32> <i32 0, i32 poison, i32 poison, i32 poison>
  %322 = shufflevector <4 x half> %320, <4 x half> %321, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %323 = insertelement <4 x half> %322, half %297, i64 3
  store <4 x half> %323, ptr addrspace(3) %319, align 8
  %324 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 49152), i32 %187
  %325 = insertelement <4 x half> poison, half %276, i64 0
  %326 = insertelement <4 x half> %325, half %283, i64 1
  %327 = insertelement <4 x half> %326, half %290, i64 2
  %328 = insertelement <4 x half> %327, half %298, i64 3
  store <4 x half> %328, ptr addrspace(3) %324, align 8
  %329 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 49152), i32 %193
  %330 = insertelement <4 x half> poison, half %277, i64 0
  %331 = insertelement <4 x half> %330, half %284, i64 1
  %332 = insertelement <4 x half> %331, half %291, i64 2
  %333 = insertelement <4 x half> %332, half %299, i64 3
  store <4 x half> %333, ptr addrspace(3) %329, align 8
  %334 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 49152), i32 %199
  %335 = insertelement <4 x half> poison, half %278, i64 0
  %336 = insertelement <4 x half> %335, half %285, i64 1
  %337 = insertelement <4 x half> %336, half %292, i64 2
  %338 = shufflevector <8 x half> %296, <8 x half> poison, <4 x i32> <i32 poison, i32 poison, i32 poison, i32 3>
  %339 = shufflevector <4 x half> %337, <4 x half> %338, <4 x i32> <i32 0, i32 1, i32 2, i32 7>
  store <4 x half> %339, ptr addrspace(3) %334, align 8
  %340 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 49152), i32 %206
  %341 = shufflevector <8 x half> %275, <8 x half> poison, <4 x i32> <i32 4, i32 poison, i32 poison, i32 poison>
  %342 = shufflevector <8 x half> %282, <8 x half> poison, <4 x i32> <i32 4, i32 poison, i32 poison, i32 poison>
  %343 = shufflevector <4 x half> %341, <4 x half> %342, <4 x i32> <i32 0, i32 4, i32 poison, i32 poison>
  %344 = shufflevector <8 x half> %289, <8 x half> poison, <4 x i32> <i32 4, i32 poison, i32 poison, i32 poison>
  %345 = shufflevector <4 x half> %343, <4 x half> %344, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %346 = shufflevector <8 x half> %296, <8 x half> poison, <4 x i32> <i32 4, i32 poison, i32 poison, i32 poison>
  %347 = shufflevector <4 x half> %345, <4 x half> %346, <4 x i32> <i32 0, i32 1, i32 2, i32 4>
  store <4 x half> %347, ptr addrspace(3) %340, align 8
  %348 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 49152), i32 %215
  %349 = shufflevector <8 x half> %275, <8 x half> %282, <4 x i32> <i32 5, i32 13, i32 poison, i32 poison>
  %350 = shufflevector <8 x half> %289, <8 x half> poison, <4 x i32> <i32 5, i32 poison, i32 poison, i32 poison>
  %351 = shufflevector <4 x half> %349, <4 x half> %350, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %352 = insertelement <4 x half> %351, half %300, i64 3
  store <4 x half> %352, ptr addrspace(3) %348, align 8
  %353 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 49152), i32 %221
  %354 = shufflevector <8 x half> %275, <8 x half> %282, <4 x i32> <i32 6, i32 14, i32 poison, i32 poison>
  %355 = shufflevector <8 x half> %289, <8 x half> poison, <4 x i32> <i32 6, i32 poison, i32 poison, i32 poison>
  %356 = shufflevector <4 x half> %354, <4 x half> %355, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %357 = insertelement <4 x half> %356, half %301, i64 3
  store <4 x half> %357, ptr addrspace(3) %353, align 8
  %358 = getelementptr inbounds nuw i8, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 49152), i32 %227
  %359 = shufflevector <8 x half> %275, <8 x half> %282, <4 x i32> <i32 7, i32 15, i32 poison, i32 poison>
  %360 = shufflevector <8 x half> %289, <8 x half> poison, <4 x i32> <i32 7, i32 poison, i32 poison, i32 poison>
  %361 = shufflevector <4 x half> %359, <4 x half> %360, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %362 = insertelement <4 x half> %361, half %302, i64 3
  store <4 x half> %362, ptr addrspace(3) %358, align 8
  %363 = add i32 %5, -128
  %364 = icmp sgt i32 %363, 0
  %365 = shl nuw nsw i32 %14, 7
  %366 = lshr exact i32 %27, 2
  %367 = shl nuw nsw i32 %15, 5
  %368 = or disjoint i32 %365, %34
  %369 = xor i32 %368, %366
  %370 = or disjoint i32 %369, %367
  %371 = xor i32 %370, 16
  %372 = xor i32 %370, 32
  %373 = xor i32 %370, 48
  %374 = xor i32 %370, 64
  %375 = xor i32 %370, 80
  %376 = xor i32 %370, 96
  %377 = xor i32 %370, 112
  %378 = and i32 %11, 16
  br i1 %364, label %.lr.ph, label %.._crit_edge_crit_edge

.._crit_edge_crit_edge:                           ; preds = %295
  %.pre318 = select i1 %30, i32 0, i32 4112
  %.pre320 = mul nuw nsw i32 %33, 136
  br label %._crit_edge

.lr.ph:                                           ; preds = %295
  %379 = icmp eq i32 %378, 0
  %380 = select i1 %379, i32 0, i32 2056
  %381 = select i1 %30, i32 0, i32 4112
  %382 = mul nuw nsw i32 %33, 136
  %383 = xor i32 %382, %380
  %384 = xor i32 %383, %381
  %385 = xor i32 %384, %366
  %386 = xor i32 %385, 16
  %387 = xor i32 %385, 32
  %388 = xor i32 %385, 48
  %389 = xor i32 %385, 64
  %390 = xor i32 %385, 80
  %391 = xor i32 %385, 96
  %392 = xor i32 %385, 112
  %393 = xor i32 %385, 8224
  %394 = xor i32 %385, 8240
  %395 = xor i32 %385, 8208
  %396 = xor i32 %385, 8288
  %397 = xor i32 %385, 8304
  %398 = xor i32 %385, 8256
  %399 = xor i32 %385, 8272
  br label %400

400:                                              ; preds = %.lr.ph, %590
  %.pn93282 = phi ptr addrspace(1) [ %268, %.lr.ph ], [ %478, %590 ]
  %.pn109281 = phi ptr addrspace(1) [ %267, %.lr.ph ], [ %477, %590 ]
  %.pn125280 = phi ptr addrspace(1) [ %266, %.lr.ph ], [ %476, %590 ]
  %.pn141279 = phi ptr addrspace(1) [ %265, %.lr.ph ], [ %475, %590 ]
  %401 = phi ptr addrspace(3) [ getelementptr (i8, ptr addrspace(3) @global_smem, i32 49152), %.lr.ph ], [ %779, %590 ]
  %402 = phi ptr addrspace(3) [ getelementptr (i8, ptr addrspace(3) @global_smem, i32 32768), %.lr.ph ], [ %401, %590 ]
  %403 = phi ptr addrspace(3) [ getelementptr (i8, ptr addrspace(3) @global_smem, i32 16384), %.lr.ph ], [ %762, %590 ]
  %404 = phi ptr addrspace(3) [ @global_smem, %.lr.ph ], [ %403, %590 ]
  %405 = phi i32 [ 1, %.lr.ph ], [ %760, %590 ]
  %.pn29278 = phi ptr addrspace(1) [ %237, %.lr.ph ], [ %474, %590 ]
  %.pn45277 = phi ptr addrspace(1) [ %236, %.lr.ph ], [ %473, %590 ]
  %.pn61276 = phi ptr addrspace(1) [ %235, %.lr.ph ], [ %472, %590 ]
  %.pn77275 = phi ptr addrspace(1) [ %234, %.lr.ph ], [ %471, %590 ]
  %406 = phi float [ 0.000000e+00, %.lr.ph ], [ %622, %590 ]
  %407 = phi float [ 0.000000e+00, %.lr.ph ], [ %623, %590 ]
  %408 = phi float [ 0.000000e+00, %.lr.ph ], [ %624, %590 ]
  %409 = phi float [ 0.000000e+00, %.lr.ph ], [ %625, %590 ]
  %410 = phi float [ 0.000000e+00, %.lr.ph ], [ %626, %590 ]
  %411 = phi float [ 0.000000e+00, %.lr.ph ], [ %627, %590 ]
  %412 = phi float [ 0.000000e+00, %.lr.ph ], [ %628, %590 ]
  %413 = phi float [ 0.000000e+00, %.lr.ph ], [ %629, %590 ]
  %414 = phi float [ 0.000000e+00, %.lr.ph ], [ %630, %590 ]
  %415 = phi float [ 0.000000e+00, %.lr.ph ], [ %631, %590 ]
  %416 = phi float [ 0.000000e+00, %.lr.ph ], [ %632, %590 ]
  %417 = phi float [ 0.000000e+00, %.lr.ph ], [ %633, %590 ]
  %418 = phi float [ 0.000000e+00, %.lr.ph ], [ %634, %590 ]
  %419 = phi float [ 0.000000e+00, %.lr.ph ], [ %635, %590 ]
  %420 = phi float [ 0.000000e+00, %.lr.ph ], [ %636, %590 ]
  %421 = phi float [ 0.000000e+00, %.lr.ph ], [ %637, %590 ]
  %422 = phi float [ 0.000000e+00, %.lr.ph ], [ %662, %590 ]
  %423 = phi float [ 0.000000e+00, %.lr.ph ], [ %663, %590 ]
  %424 = phi float [ 0.000000e+00, %.lr.ph ], [ %664, %590 ]
  %425 = phi float [ 0.000000e+00, %.lr.ph ], [ %665, %590 ]
  %426 = phi float [ 0.000000e+00, %.lr.ph ], [ %666, %590 ]
  %427 = phi float [ 0.000000e+00, %.lr.ph ], [ %667, %590 ]
  %428 = phi float [ 0.000000e+00, %.lr.ph ], [ %668, %590 ]
  %429 = phi float [ 0.000000e+00, %.lr.ph ], [ %669, %590 ]
  %430 = phi float [ 0.000000e+00, %.lr.ph ], [ %670, %590 ]
  %431 = phi float [ 0.000000e+00, %.lr.ph ], [ %671, %590 ]
  %432 = phi float [ 0.000000e+00, %.lr.ph ], [ %672, %590 ]
  %433 = phi float [ 0.000000e+00, %.lr.ph ], [ %673, %590 ]
  %434 = phi float [ 0.000000e+00, %.lr.ph ], [ %674, %590 ]
  %435 = phi float [ 0.000000e+00, %.lr.ph ], [ %675, %590 ]
  %436 = phi float [ 0.000000e+00, %.lr.ph ], [ %676, %590 ]
  %437 = phi float [ 0.000000e+00, %.lr.ph ], [ %677, %590 ]
  %438 = phi float [ 0.000000e+00, %.lr.ph ], [ %702, %590 ]
  %439 = phi float [ 0.000000e+00, %.lr.ph ], [ %703, %590 ]
  %440 = phi float [ 0.000000e+00, %.lr.ph ], [ %704, %590 ]
  %441 = phi float [ 0.000000e+00, %.lr.ph ], [ %705, %590 ]
  %442 = phi float [ 0.000000e+00, %.lr.ph ], [ %706, %590 ]
  %443 = phi float [ 0.000000e+00, %.lr.ph ], [ %707, %590 ]
  %444 = phi float [ 0.000000e+00, %.lr.ph ], [ %708, %590 ]
  %445 = phi float [ 0.000000e+00, %.lr.ph ], [ %709, %590 ]
  %446 = phi float [ 0.000000e+00, %.lr.ph ], [ %710, %590 ]
  %447 = phi float [ 0.000000e+00, %.lr.ph ], [ %711, %590 ]
  %448 = phi float [ 0.000000e+00, %.lr.ph ], [ %712, %590 ]
  %449 = phi float [ 0.000000e+00, %.lr.ph ], [ %713, %590 ]
  %450 = phi float [ 0.000000e+00, %.lr.ph ], [ %714, %590 ]
  %451 = phi float [ 0.000000e+00, %.lr.ph ], [ %715, %590 ]
  %452 = phi float [ 0.000000e+00, %.lr.ph ], [ %716, %590 ]
  %453 = phi float [ 0.000000e+00, %.lr.ph ], [ %717, %590 ]
  %454 = phi float [ 0.000000e+00, %.lr.ph ], [ %742, %590 ]
  %455 = phi float [ 0.000000e+00, %.lr.ph ], [ %743, %590 ]
  %456 = phi float [ 0.000000e+00, %.lr.ph ], [ %744, %590 ]
  %457 = phi float [ 0.000000e+00, %.lr.ph ], [ %745, %590 ]
  %458 = phi float [ 0.000000e+00, %.lr.ph ], [ %746, %590 ]
  %459 = phi float [ 0.000000e+00, %.lr.ph ], [ %747, %590 ]
  %460 = phi float [ 0.000000e+00, %.lr.ph ], [ %748, %590 ]
  %461 = phi float [ 0.000000e+00, %.lr.ph ], [ %749, %590 ]
  %462 = phi float [ 0.000000e+00, %.lr.ph ], [ %750, %590 ]
  %463 = phi float [ 0.000000e+00, %.lr.ph ], [ %751, %590 ]
  %464 = phi float [ 0.000000e+00, %.lr.ph ], [ %752, %590 ]
  %465 = phi float [ 0.000000e+00, %.lr.ph ], [ %753, %590 ]
  %466 = phi float [ 0.000000e+00, %.lr.ph ], [ %754, %590 ]
  %467 = phi float [ 0.000000e+00, %.lr.ph ], [ %755, %590 ]
  %468 = phi float [ 0.000000e+00, %.lr.ph ], [ %756, %590 ]
  %469 = phi float [ 0.000000e+00, %.lr.ph ], [ %757, %590 ]
  %470 = phi i32 [ 0, %.lr.ph ], [ %824, %590 ]
  %471 = getelementptr i8, ptr addrspace(1) %.pn77275, i64 128
  %472 = getelementptr i8, ptr addrspace(1) %.pn61276, i64 128
  %473 = getelementptr i8, ptr addrspace(1) %.pn45277, i64 128
  %474 = getelementptr i8, ptr addrspace(1) %.pn29278, i64 128
  %475 = getelementptr half, ptr addrspace(1) %.pn141279, i64 %264
  %476 = getelementptr half, ptr addrspace(1) %.pn125280, i64 %264
  %477 = getelementptr half, ptr addrspace(1) %.pn109281, i64 %264
  %478 = getelementptr half, ptr addrspace(1) %.pn93282, i64 %264
  %479 = sub i32 %363, %470
  %480 = icmp slt i32 %45, %479
  %481 = and i1 %68, %480
  %482 = and i1 %69, %480
  %483 = and i1 %70, %480
  %484 = and i1 %71, %480
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  %485 = getelementptr inbounds nuw i8, ptr addrspace(3) %404, i32 %370
  %486 = load <4 x half>, ptr addrspace(3) %485, align 8
  %487 = getelementptr inbounds nuw i8, ptr addrspace(3) %485, i32 8192
  %488 = load <4 x half>, ptr addrspace(3) %487, align 8
  %489 = getelementptr inbounds nuw i8, ptr addrspace(3) %404, i32 %371
  %490 = load <4 x half>, ptr addrspace(3) %489, align 8
  %491 = getelementptr inbounds nuw i8, ptr addrspace(3) %489, i32 8192
  %492 = load <4 x half>, ptr addrspace(3) %491, align 8
  %493 = getelementptr inbounds nuw i8, ptr addrspace(3) %404, i32 %372
  %494 = load <4 x half>, ptr addrspace(3) %493, align 8
  %495 = getelementptr inbounds nuw i8, ptr addrspace(3) %493, i32 8192
  %496 = load <4 x half>, ptr addrspace(3) %495, align 8
  %497 = getelementptr inbounds nuw i8, ptr addrspace(3) %404, i32 %373
  %498 = load <4 x half>, ptr addrspace(3) %497, align 8
  %499 = getelementptr inbounds nuw i8, ptr addrspace(3) %497, i32 8192
  %500 = load <4 x half>, ptr addrspace(3) %499, align 8
  %501 = getelementptr inbounds nuw i8, ptr addrspace(3) %404, i32 %374
  %502 = load <4 x half>, ptr addrspace(3) %501, align 8
  %503 = getelementptr inbounds nuw i8, ptr addrspace(3) %501, i32 8192
  %504 = load <4 x half>, ptr addrspace(3) %503, align 8
  %505 = getelementptr inbounds nuw i8, ptr addrspace(3) %404, i32 %375
  %506 = load <4 x half>, ptr addrspace(3) %505, align 8
  %507 = getelementptr inbounds nuw i8, ptr addrspace(3) %505, i32 8192
  %508 = load <4 x half>, ptr addrspace(3) %507, align 8
  %509 = getelementptr inbounds nuw i8, ptr addrspace(3) %404, i32 %376
  %510 = load <4 x half>, ptr addrspace(3) %509, align 8
  %511 = getelementptr inbounds nuw i8, ptr addrspace(3) %509, i32 8192
  %512 = load <4 x half>, ptr addrspace(3) %511, align 8
  %513 = getelementptr inbounds nuw i8, ptr addrspace(3) %404, i32 %377
  %514 = load <4 x half>, ptr addrspace(3) %513, align 8
  %515 = getelementptr inbounds nuw i8, ptr addrspace(3) %513, i32 8192
  %516 = load <4 x half>, ptr addrspace(3) %515, align 8
  tail call void @llvm.amdgcn.s.setprio(i16 1)
  br i1 %481, label %517, label %519

517:                                              ; preds = %400
  %518 = load <8 x half>, ptr addrspace(1) %471, align 16
  br label %519

519:                                              ; preds = %517, %400
  %520 = phi <8 x half> [ %518, %517 ], [ zeroinitializer, %400 ]
  br i1 %482, label %521, label %523

521:                                              ; preds = %519
  %522 = load <8 x half>, ptr addrspace(1) %472, align 16
  br label %523

523:                                              ; preds = %521, %519
  %524 = phi <8 x half> [ %522, %521 ], [ zeroinitializer, %519 ]
  br i1 %483, label %525, label %527

525:                                              ; preds = %523
  %526 = load <8 x half>, ptr addrspace(1) %473, align 16
  br label %527

527:                                              ; preds = %525, %523
  %528 = phi <8 x half> [ %526, %525 ], [ zeroinitializer, %523 ]
  br i1 %484, label %529, label %531

529:                                              ; preds = %527
  %530 = load <8 x half>, ptr addrspace(1) %474, align 16
  br label %531

531:                                              ; preds = %529, %527
  %532 = phi <8 x half> [ %530, %529 ], [ zeroinitializer, %527 ]
  tail call void @llvm.amdgcn.sched.barrier(i32 0)
  %533 = getelementptr inbounds nuw i8, ptr addrspace(3) %402, i32 %385
  %534 = load <4 x half>, ptr addrspace(3) %533, align 8
  %535 = getelementptr inbounds nuw i8, ptr addrspace(3) %402, i32 %386
  %536 = load <4 x half>, ptr addrspace(3) %535, align 8
  %537 = getelementptr inbounds nuw i8, ptr addrspace(3) %402, i32 %387
  %538 = load <4 x half>, ptr addrspace(3) %537, align 8
  %539 = getelementptr inbounds nuw i8, ptr addrspace(3) %402, i32 %388
  %540 = load <4 x half>, ptr addrspace(3) %539, align 8
  %541 = getelementptr inbounds nuw i8, ptr addrspace(3) %402, i32 %389
  %542 = load <4 x half>, ptr addrspace(3) %541, align 8
  %543 = getelementptr inbounds nuw i8, ptr addrspace(3) %402, i32 %390
  %544 = load <4 x half>, ptr addrspace(3) %543, align 8
  %545 = getelementptr inbounds nuw i8, ptr addrspace(3) %402, i32 %391
  %546 = load <4 x half>, ptr addrspace(3) %545, align 8
  %547 = getelementptr inbounds nuw i8, ptr addrspace(3) %402, i32 %392
  %548 = load <4 x half>, ptr addrspace(3) %547, align 8
  %549 = getelementptr inbounds nuw i8, ptr addrspace(3) %402, i32 %393
  %550 = load <4 x half>, ptr addrspace(3) %549, align 8
  %551 = getelementptr inbounds nuw i8, ptr addrspace(3) %402, i32 %394
  %552 = load <4 x half>, ptr addrspace(3) %551, align 8
  %553 = getelementptr inbounds nuw i8, ptr addrspace(3) %533, i32 8192
  %554 = load <4 x half>, ptr addrspace(3) %553, align 8
  %555 = getelementptr inbounds nuw i8, ptr addrspace(3) %402, i32 %395
  %556 = load <4 x half>, ptr addrspace(3) %555, align 8
  %557 = getelementptr inbounds nuw i8, ptr addrspace(3) %402, i32 %396
  %558 = load <4 x half>, ptr addrspace(3) %557, align 8
  %559 = getelementptr inbounds nuw i8, ptr addrspace(3) %402, i32 %397
  %560 = load <4 x half>, ptr addrspace(3) %559, align 8
  %561 = getelementptr inbounds nuw i8, ptr addrspace(3) %402, i32 %398
  %562 = load <4 x half>, ptr addrspace(3) %561, align 8
  %563 = getelementptr inbounds nuw i8, ptr addrspace(3) %402, i32 %399
  %564 = load <4 x half>, ptr addrspace(3) %563, align 8
  tail call void @llvm.amdgcn.s.setprio(i16 0)
  %565 = icmp slt i32 %47, %479
  %566 = and i1 %111, %565
  br i1 %566, label %567, label %569

567:                                              ; preds = %531
  %568 = load <8 x half>, ptr addrspace(1) %475, align 16
  br label %569

569:                                              ; preds = %567, %531
  %570 = phi <8 x half> [ %568, %567 ], [ zeroinitializer, %531 ]
  %571 = extractelement <8 x half> %570, i64 1
  %572 = extractelement <8 x half> %570, i64 2
  %573 = extractelement <8 x half> %570, i64 3
  br i1 %566, label %574, label %576

574:                                              ; preds = %569
  %575 = load <8 x half>, ptr addrspace(1) %476, align 16
  br label %576

576:                                              ; preds = %574, %569
  %577 = phi <8 x half> [ %575, %574 ], [ zeroinitializer, %569 ]
  %578 = extractelement <8 x half> %577, i64 1
  %579 = extractelement <8 x half> %577, i64 2
  %580 = extractelement <8 x half> %577, i64 3
  br i1 %566, label %581, label %583

581:                                              ; preds = %576
  %582 = load <8 x half>, ptr addrspace(1) %477, align 16
  br label %583

583:                                              ; preds = %581, %576
  %584 = phi <8 x half> [ %582, %581 ], [ zeroinitializer, %576 ]
  %585 = extractelement <8 x half> %584, i64 1
  %586 = extractelement <8 x half> %584, i64 2
  %587 = extractelement <8 x half> %584, i64 3
  br i1 %566, label %588, label %590

588:                                              ; preds = %583
  %589 = load <8 x half>, ptr addrspace(1) %478, align 16
  br label %590

590:                                              ; preds = %588, %583
  %591 = phi <8 x half> [ %589, %588 ], [ zeroinitializer, %583 ]
  %592 = extractelement <8 x half> %591, i64 0
  %593 = extractelement <8 x half> %591, i64 1
  %594 = extractelement <8 x half> %591, i64 2
  %595 = extractelement <8 x half> %591, i64 5
  %596 = extractelement <8 x half> %591, i64 6
  %597 = extractelement <8 x half> %591, i64 7
  tail call void @llvm.amdgcn.sched.barrier(i32 1)
  %598 = insertelement <16 x float> <float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float undef, float undef, float undef, float undef, float undef, float undef>, float %406, i64 0
  %599 = insertelement <16 x float> %598, float %407, i64 1
  %600 = insertelement <16 x float> %599, float %408, i64 2
  %601 = insertelement <16 x float> %600, float %409, i64 3
  %602 = insertelement <16 x float> %601, float %410, i64 4
  %603 = insertelement <16 x float> %602, float %411, i64 5
  %604 = insertelement <16 x float> %603, float %412, i64 6
  %605 = insertelement <16 x float> %604, float %413, i64 7
  %606 = insertelement <16 x float> %605, float %414, i64 8
  %607 = insertelement <16 x float> %606, float %415, i64 9
  %608 = insertelement <16 x float> %607, float %416, i64 10
  %609 = insertelement <16 x float> %608, float %417, i64 11
  %610 = insertelement <16 x float> %609, float %418, i64 12
  %611 = insertelement <16 x float> %610, float %419, i64 13
  %612 = insertelement <16 x float> %611, float %420, i64 14
  %613 = insertelement <16 x float> %612, float %421, i64 15
  %614 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %534, <4 x half> %486, <16 x float> %613, i32 0, i32 0, i32 0)
  tail call void @llvm.amdgcn.s.setprio(i16 1)
  %615 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %536, <4 x half> %490, <16 x float> %614, i32 0, i32 0, i32 0)
  %616 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %538, <4 x half> %494, <16 x float> %615, i32 0, i32 0, i32 0)
  %617 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %540, <4 x half> %498, <16 x float> %616, i32 0, i32 0, i32 0)
  %618 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %542, <4 x half> %502, <16 x float> %617, i32 0, i32 0, i32 0)
  %619 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %544, <4 x half> %506, <16 x float> %618, i32 0, i32 0, i32 0)
  %620 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %546, <4 x half> %510, <16 x float> %619, i32 0, i32 0, i32 0)
  %621 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %548, <4 x half> %514, <16 x float> %620, i32 0, i32 0, i32 0)
  %622 = extractelement <16 x float> %621, i64 0
  %623 = extractelement <16 x float> %621, i64 1
  %624 = extractelement <16 x float> %621, i64 2
  %625 = extractelement <16 x float> %621, i64 3
  %626 = extractelement <16 x float> %621, i64 4
  %627 = extractelement <16 x float> %621, i64 5
  %628 = extractelement <16 x float> %621, i64 6
  %629 = extractelement <16 x float> %621, i64 7
  %630 = extractelement <16 x float> %621, i64 8
  %631 = extractelement <16 x float> %621, i64 9
  %632 = extractelement <16 x float> %621, i64 10
  %633 = extractelement <16 x float> %621, i64 11
  %634 = extractelement <16 x float> %621, i64 12
  %635 = extractelement <16 x float> %621, i64 13
  %636 = extractelement <16 x float> %621, i64 14
  %637 = extractelement <16 x float> %621, i64 15
  %638 = insertelement <16 x float> <float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float undef, float undef, float undef, float undef, float undef, float undef>, float %422, i64 0
  %639 = insertelement <16 x float> %638, float %423, i64 1
  %640 = insertelement <16 x float> %639, float %424, i64 2
  %641 = insertelement <16 x float> %640, float %425, i64 3
  %642 = insertelement <16 x float> %641, float %426, i64 4
  %643 = insertelement <16 x float> %642, float %427, i64 5
  %644 = insertelement <16 x float> %643, float %428, i64 6
  %645 = insertelement <16 x float> %644, float %429, i64 7
  %646 = insertelement <16 x float> %645, float %430, i64 8
  %647 = insertelement <16 x float> %646, float %431, i64 9
  %648 = insertelement <16 x float> %647, float %432, i64 10
  %649 = insertelement <16 x float> %648, float %433, i64 11
  %650 = insertelement <16 x float> %649, float %434, i64 12
  %651 = insertelement <16 x float> %650, float %435, i64 13
  %652 = insertelement <16 x float> %651, float %436, i64 14
  %653 = insertelement <16 x float> %652, float %437, i64 15
  %654 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %550, <4 x half> %486, <16 x float> %653, i32 0, i32 0, i32 0)
  %655 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %552, <4 x half> %490, <16 x float> %654, i32 0, i32 0, i32 0)
  %656 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %554, <4 x half> %494, <16 x float> %655, i32 0, i32 0, i32 0)
  %657 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %556, <4 x half> %498, <16 x float> %656, i32 0, i32 0, i32 0)
  %658 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %558, <4 x half> %502, <16 x float> %657, i32 0, i32 0, i32 0)
  %659 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %560, <4 x half> %506, <16 x float> %658, i32 0, i32 0, i32 0)
  %660 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %562, <4 x half> %510, <16 x float> %659, i32 0, i32 0, i32 0)
  %661 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %564, <4 x half> %514, <16 x float> %660, i32 0, i32 0, i32 0)
  %662 = extractelement <16 x float> %661, i64 0
  %663 = extractelement <16 x float> %661, i64 1
  %664 = extractelement <16 x float> %661, i64 2
  %665 = extractelement <16 x float> %661, i64 3
  %666 = extractelement <16 x float> %661, i64 4
  %667 = extractelement <16 x float> %661, i64 5
  %668 = extractelement <16 x float> %661, i64 6
  %669 = extractelement <16 x float> %661, i64 7
  %670 = extractelement <16 x float> %661, i64 8
  %671 = extractelement <16 x float> %661, i64 9
  %672 = extractelement <16 x float> %661, i64 10
  %673 = extractelement <16 x float> %661, i64 11
  %674 = extractelement <16 x float> %661, i64 12
  %675 = extractelement <16 x float> %661, i64 13
  %676 = extractelement <16 x float> %661, i64 14
  %677 = extractelement <16 x float> %661, i64 15
  %678 = insertelement <16 x float> <float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float undef, float undef, float undef, float undef, float undef, float undef>, float %438, i64 0
  %679 = insertelement <16 x float> %678, float %439, i64 1
  %680 = insertelement <16 x float> %679, float %440, i64 2
  %681 = insertelement <16 x float> %680, float %441, i64 3
  %682 = insertelement <16 x float> %681, float %442, i64 4
  %683 = insertelement <16 x float> %682, float %443, i64 5
  %684 = insertelement <16 x float> %683, float %444, i64 6
  %685 = insertelement <16 x float> %684, float %445, i64 7
  %686 = insertelement <16 x float> %685, float %446, i64 8
  %687 = insertelement <16 x float> %686, float %447, i64 9
  %688 = insertelement <16 x float> %687, float %448, i64 10
  %689 = insertelement <16 x float> %688, float %449, i64 11
  %690 = insertelement <16 x float> %689, float %450, i64 12
  %691 = insertelement <16 x float> %690, float %451, i64 13
  %692 = insertelement <16 x float> %691, float %452, i64 14
  %693 = insertelement <16 x float> %692, float %453, i64 15
  %694 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %534, <4 x half> %488, <16 x float> %693, i32 0, i32 0, i32 0)
  %695 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %536, <4 x half> %492, <16 x float> %694, i32 0, i32 0, i32 0)
  %696 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %538, <4 x half> %496, <16 x float> %695, i32 0, i32 0, i32 0)
  %697 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %540, <4 x half> %500, <16 x float> %696, i32 0, i32 0, i32 0)
  %698 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %542, <4 x half> %504, <16 x float> %697, i32 0, i32 0, i32 0)
  %699 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %544, <4 x half> %508, <16 x float> %698, i32 0, i32 0, i32 0)
  %700 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %546, <4 x half> %512, <16 x float> %699, i32 0, i32 0, i32 0)
  %701 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %548, <4 x half> %516, <16 x float> %700, i32 0, i32 0, i32 0)
  %702 = extractelement <16 x float> %701, i64 0
  %703 = extractelement <16 x float> %701, i64 1
  %704 = extractelement <16 x float> %701, i64 2
  %705 = extractelement <16 x float> %701, i64 3
  %706 = extractelement <16 x float> %701, i64 4
  %707 = extractelement <16 x float> %701, i64 5
  %708 = extractelement <16 x float> %701, i64 6
  %709 = extractelement <16 x float> %701, i64 7
  %710 = extractelement <16 x float> %701, i64 8
  %711 = extractelement <16 x float> %701, i64 9
  %712 = extractelement <16 x float> %701, i64 10
  %713 = extractelement <16 x float> %701, i64 11
  %714 = extractelement <16 x float> %701, i64 12
  %715 = extractelement <16 x float> %701, i64 13
  %716 = extractelement <16 x float> %701, i64 14
  %717 = extractelement <16 x float> %701, i64 15
  %718 = insertelement <16 x float> <float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float undef, float undef, float undef, float undef, float undef, float undef>, float %454, i64 0
  %719 = insertelement <16 x float> %718, float %455, i64 1
  %720 = insertelement <16 x float> %719, float %456, i64 2
  %721 = insertelement <16 x float> %720, float %457, i64 3
  %722 = insertelement <16 x float> %721, float %458, i64 4
  %723 = insertelement <16 x float> %722, float %459, i64 5
  %724 = insertelement <16 x float> %723, float %460, i64 6
  %725 = insertelement <16 x float> %724, float %461, i64 7
  %726 = insertelement <16 x float> %725, float %462, i64 8
  %727 = insertelement <16 x float> %726, float %463, i64 9
  %728 = insertelement <16 x float> %727, float %464, i64 10
  %729 = insertelement <16 x float> %728, float %465, i64 11
  %730 = insertelement <16 x float> %729, float %466, i64 12
  %731 = insertelement <16 x float> %730, float %467, i64 13
  %732 = insertelement <16 x float> %731, float %468, i64 14
  %733 = insertelement <16 x float> %732, float %469, i64 15
  %734 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %550, <4 x half> %488, <16 x float> %733, i32 0, i32 0, i32 0)
  %735 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %552, <4 x half> %492, <16 x float> %734, i32 0, i32 0, i32 0)
  %736 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %554, <4 x half> %496, <16 x float> %735, i32 0, i32 0, i32 0)
  %737 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %556, <4 x half> %500, <16 x float> %736, i32 0, i32 0, i32 0)
  %738 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %558, <4 x half> %504, <16 x float> %737, i32 0, i32 0, i32 0)
  %739 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %560, <4 x half> %508, <16 x float> %738, i32 0, i32 0, i32 0)
  %740 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %562, <4 x half> %512, <16 x float> %739, i32 0, i32 0, i32 0)
  %741 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %564, <4 x half> %516, <16 x float> %740, i32 0, i32 0, i32 0)
  %742 = extractelement <16 x float> %741, i64 0
  %743 = extractelement <16 x float> %741, i64 1
  %744 = extractelement <16 x float> %741, i64 2
  %745 = extractelement <16 x float> %741, i64 3
  %746 = extractelement <16 x float> %741, i64 4
  %747 = extractelement <16 x float> %741, i64 5
  %748 = extractelement <16 x float> %741, i64 6
  %749 = extractelement <16 x float> %741, i64 7
  %750 = extractelement <16 x float> %741, i64 8
  %751 = extractelement <16 x float> %741, i64 9
  %752 = extractelement <16 x float> %741, i64 10
  %753 = extractelement <16 x float> %741, i64 11
  %754 = extractelement <16 x float> %741, i64 12
  %755 = extractelement <16 x float> %741, i64 13
  %756 = extractelement <16 x float> %741, i64 14
  %757 = extractelement <16 x float> %741, i64 15
  tail call void @llvm.amdgcn.s.setprio(i16 0)
  %758 = add i32 %405, 1
  %759 = icmp slt i32 %758, 2
  %760 = select i1 %759, i32 %758, i32 0
  %761 = shl i32 %760, 13
  %762 = getelementptr half, ptr addrspace(3) @global_smem, i32 %761
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  %763 = getelementptr inbounds nuw i8, ptr addrspace(3) %762, i32 %148
  %764 = shufflevector <8 x half> %520, <8 x half> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x half> %764, ptr addrspace(3) %763, align 8
  %765 = getelementptr inbounds nuw i8, ptr addrspace(3) %762, i32 %151
  %766 = shufflevector <8 x half> %524, <8 x half> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x half> %766, ptr addrspace(3) %765, align 8
  %767 = getelementptr inbounds nuw i8, ptr addrspace(3) %762, i32 %154
  %768 = shufflevector <8 x half> %528, <8 x half> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x half> %768, ptr addrspace(3) %767, align 8
  %769 = getelementptr inbounds nuw i8, ptr addrspace(3) %762, i32 %157
  %770 = shufflevector <8 x half> %532, <8 x half> poison, <4 x i32> <i32 0, i32 1, i32 2, i32 3>
  store <4 x half> %770, ptr addrspace(3) %769, align 8
  %771 = getelementptr inbounds nuw i8, ptr addrspace(3) %762, i32 %160
  %772 = shufflevector <8 x half> %520, <8 x half> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x half> %772, ptr addrspace(3) %771, align 8
  %773 = getelementptr inbounds nuw i8, ptr addrspace(3) %762, i32 %163
  %774 = shufflevector <8 x half> %524, <8 x half> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x half> %774, ptr addrspace(3) %773, align 8
  %775 = getelementptr inbounds nuw i8, ptr addrspace(3) %762, i32 %166
  %776 = shufflevector <8 x half> %528, <8 x half> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x half> %776, ptr addrspace(3) %775, align 8
  %777 = getelementptr inbounds nuw i8, ptr addrspace(3) %762, i32 %169
  %778 = shufflevector <8 x half> %532, <8 x half> poison, <4 x i32> <i32 4, i32 5, i32 6, i32 7>
  store <4 x half> %778, ptr addrspace(3) %777, align 8
  %779 = getelementptr half, ptr addrspace(3) getelementptr (i8, ptr addrspace(3) @global_smem, i32 32768), i32 %761
  %780 = getelementptr inbounds nuw i8, ptr addrspace(3) %779, i32 %181
  %781 = shufflevector <8 x half> %570, <8 x half> %577, <4 x i32> <i32 0, i32 8, i32 poison, i32 poison>
  %782 = shufflevector <8 x half> %584, <8 x half> poison, <4 x i32> <i32 0, i32 poison, i32 poison, i32 poison>
  %783 = shufflevector <4 x half> %781, <4 x half> %782, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %784 = insertelement <4 x half> %783, half %592, i64 3
  store <4 x half> %784, ptr addrspace(3) %780, align 8
  %785 = getelementptr inbounds nuw i8, ptr addrspace(3) %779, i32 %187
  %786 = insertelement <4 x half> poison, half %571, i64 0
  %787 = insertelement <4 x half> %786, half %578, i64 1
  %788 = insertelement <4 x half> %787, half %585, i64 2
  %789 = insertelement <4 x half> %788, half %593, i64 3
  store <4 x half> %789, ptr addrspace(3) %785, align 8
  %790 = getelementptr inbounds nuw i8, ptr addrspace(3) %779, i32 %193
  %791 = insertelement <4 x half> poison, half %572, i64 0
  %792 = insertelement <4 x half> %791, half %579, i64 1
  %793 = insertelement <4 x half> %792, half %586, i64 2
  %794 = insertelement <4 x half> %793, half %594, i64 3
  store <4 x half> %794, ptr addrspace(3) %790, align 8
  %795 = getelementptr inbounds nuw i8, ptr addrspace(3) %779, i32 %199
  %796 = insertelement <4 x half> poison, half %573, i64 0
  %797 = insertelement <4 x half> %796, half %580, i64 1
  %798 = insertelement <4 x half> %797, half %587, i64 2
  %799 = shufflevector <8 x half> %591, <8 x half> poison, <4 x i32> <i32 poison, i32 poison, i32 poison, i32 3>
  %800 = shufflevector <4 x half> %798, <4 x half> %799, <4 x i32> <i32 0, i32 1, i32 2, i32 7>
  store <4 x half> %800, ptr addrspace(3) %795, align 8
  %801 = getelementptr inbounds nuw i8, ptr addrspace(3) %779, i32 %206
  %802 = shufflevector <8 x half> %570, <8 x half> poison, <4 x i32> <i32 4, i32 poison, i32 poison, i32 poison>
  %803 = shufflevector <8 x half> %577, <8 x half> poison, <4 x i32> <i32 4, i32 poison, i32 poison, i32 poison>
  %804 = shufflevector <4 x half> %802, <4 x half> %803, <4 x i32> <i32 0, i32 4, i32 poison, i32 poison>
  %805 = shufflevector <8 x half> %584, <8 x half> poison, <4 x i32> <i32 4, i32 poison, i32 poison, i32 poison>
  %806 = shufflevector <4 x half> %804, <4 x half> %805, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %807 = shufflevector <8 x half> %591, <8 x half> poison, <4 x i32> <i32 4, i32 poison, i32 poison, i32 poison>
  %808 = shufflevector <4 x half> %806, <4 x half> %807, <4 x i32> <i32 0, i32 1, i32 2, i32 4>
  store <4 x half> %808, ptr addrspace(3) %801, align 8
  %809 = getelementptr inbounds nuw i8, ptr addrspace(3) %779, i32 %215
  %810 = shufflevector <8 x half> %570, <8 x half> %577, <4 x i32> <i32 5, i32 13, i32 poison, i32 poison>
  %811 = shufflevector <8 x half> %584, <8 x half> poison, <4 x i32> <i32 5, i32 poison, i32 poison, i32 poison>
  %812 = shufflevector <4 x half> %810, <4 x half> %811, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %813 = insertelement <4 x half> %812, half %595, i64 3
  store <4 x half> %813, ptr addrspace(3) %809, align 8
  %814 = getelementptr inbounds nuw i8, ptr addrspace(3) %779, i32 %221
  %815 = shufflevector <8 x half> %570, <8 x half> %577, <4 x i32> <i32 6, i32 14, i32 poison, i32 poison>
  %816 = shufflevector <8 x half> %584, <8 x half> poison, <4 x i32> <i32 6, i32 poison, i32 poison, i32 poison>
  %817 = shufflevector <4 x half> %815, <4 x half> %816, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %818 = insertelement <4 x half> %817, half %596, i64 3
  store <4 x half> %818, ptr addrspace(3) %814, align 8
  %819 = getelementptr inbounds nuw i8, ptr addrspace(3) %779, i32 %227
  %820 = shufflevector <8 x half> %570, <8 x half> %577, <4 x i32> <i32 7, i32 15, i32 poison, i32 poison>
  %821 = shufflevector <8 x half> %584, <8 x half> poison, <4 x i32> <i32 7, i32 poison, i32 poison, i32 poison>
  %822 = shufflevector <4 x half> %820, <4 x half> %821, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %823 = insertelement <4 x half> %822, half %597, i64 3
  store <4 x half> %823, ptr addrspace(3) %819, align 8
  %824 = add i32 %470, 64
  %825 = icmp slt i32 %824, %363
  br i1 %825, label %400, label %._crit_edge

._crit_edge:                                      ; preds = %590, %.._crit_edge_crit_edge
  %.pre-phi321 = phi i32 [ %.pre320, %.._crit_edge_crit_edge ], [ %382, %590 ]
  %.pre-phi319 = phi i32 [ %.pre318, %.._crit_edge_crit_edge ], [ %381, %590 ]
  %826 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %622, %590 ]
  %827 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %623, %590 ]
  %828 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %624, %590 ]
  %829 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %625, %590 ]
  %830 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %626, %590 ]
  %831 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %627, %590 ]
  %832 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %628, %590 ]
  %833 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %629, %590 ]
  %834 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %630, %590 ]
  %835 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %631, %590 ]
  %836 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %632, %590 ]
  %837 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %633, %590 ]
  %838 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %634, %590 ]
  %839 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %635, %590 ]
  %840 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %636, %590 ]
  %841 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %637, %590 ]
  %842 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %662, %590 ]
  %843 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %663, %590 ]
  %844 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %664, %590 ]
  %845 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %665, %590 ]
  %846 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %666, %590 ]
  %847 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %667, %590 ]
  %848 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %668, %590 ]
  %849 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %669, %590 ]
  %850 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %670, %590 ]
  %851 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %671, %590 ]
  %852 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %672, %590 ]
  %853 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %673, %590 ]
  %854 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %674, %590 ]
  %855 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %675, %590 ]
  %856 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %676, %590 ]
  %857 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %677, %590 ]
  %858 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %702, %590 ]
  %859 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %703, %590 ]
  %860 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %704, %590 ]
  %861 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %705, %590 ]
  %862 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %706, %590 ]
  %863 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %707, %590 ]
  %864 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %708, %590 ]
  %865 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %709, %590 ]
  %866 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %710, %590 ]
  %867 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %711, %590 ]
  %868 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %712, %590 ]
  %869 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %713, %590 ]
  %870 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %714, %590 ]
  %871 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %715, %590 ]
  %872 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %716, %590 ]
  %873 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %717, %590 ]
  %874 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %742, %590 ]
  %875 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %743, %590 ]
  %876 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %744, %590 ]
  %877 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %745, %590 ]
  %878 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %746, %590 ]
  %879 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %747, %590 ]
  %880 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %748, %590 ]
  %881 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %749, %590 ]
  %882 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %750, %590 ]
  %883 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %751, %590 ]
  %884 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %752, %590 ]
  %885 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %753, %590 ]
  %886 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %754, %590 ]
  %887 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %755, %590 ]
  %888 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %756, %590 ]
  %889 = phi float [ 0.000000e+00, %.._crit_edge_crit_edge ], [ %757, %590 ]
  %.lcssa273 = phi ptr addrspace(3) [ @global_smem, %.._crit_edge_crit_edge ], [ %403, %590 ]
  %.lcssa272 = phi ptr addrspace(3) [ getelementptr (i8, ptr addrspace(3) @global_smem, i32 16384), %.._crit_edge_crit_edge ], [ %762, %590 ]
  %890 = phi ptr addrspace(3) [ getelementptr (i8, ptr addrspace(3) @global_smem, i32 32768), %.._crit_edge_crit_edge ], [ %401, %590 ]
  %.lcssa = phi ptr addrspace(3) [ getelementptr (i8, ptr addrspace(3) @global_smem, i32 49152), %.._crit_edge_crit_edge ], [ %779, %590 ]
  %891 = add i32 %5, 63
  %892 = icmp sgt i32 %891, 63
  %893 = icmp sgt i32 %891, 127
  tail call void @llvm.amdgcn.s.waitcnt(i32 49279)
  tail call void @llvm.amdgcn.s.barrier()
  %894 = or disjoint i32 %370, 8192
  %895 = or disjoint i32 %371, 8192
  %896 = or disjoint i32 %372, 8192
  %897 = or disjoint i32 %373, 8192
  %898 = or disjoint i32 %374, 8192
  %899 = or disjoint i32 %375, 8192
  %900 = or disjoint i32 %376, 8192
  %901 = or disjoint i32 %377, 8192
  %902 = icmp eq i32 %378, 0
  %903 = select i1 %902, i32 0, i32 2056
  %904 = xor i32 %.pre-phi321, %903
  %905 = xor i32 %904, %.pre-phi319
  %906 = xor i32 %905, %366
  %907 = xor i32 %906, 16
  %908 = xor i32 %906, 32
  %909 = xor i32 %906, 48
  %910 = xor i32 %906, 64
  %911 = xor i32 %906, 80
  %912 = xor i32 %906, 96
  %913 = xor i32 %906, 112
  %914 = xor i32 %906, 8224
  %915 = xor i32 %906, 8240
  %916 = or disjoint i32 %906, 8192
  %917 = xor i32 %906, 8208
  %918 = xor i32 %906, 8288
  %919 = xor i32 %906, 8304
  %920 = xor i32 %906, 8256
  %921 = xor i32 %906, 8272
  br i1 %892, label %922, label %._crit_edge._crit_edge

922:                                              ; preds = %._crit_edge
  %923 = getelementptr inbounds nuw i8, ptr addrspace(3) %890, i32 %921
  %924 = load <4 x half>, ptr addrspace(3) %923, align 8
  %925 = getelementptr inbounds nuw i8, ptr addrspace(3) %890, i32 %920
  %926 = load <4 x half>, ptr addrspace(3) %925, align 8
  %927 = getelementptr inbounds nuw i8, ptr addrspace(3) %890, i32 %919
  %928 = load <4 x half>, ptr addrspace(3) %927, align 8
  %929 = getelementptr inbounds nuw i8, ptr addrspace(3) %890, i32 %918
  %930 = load <4 x half>, ptr addrspace(3) %929, align 8
  %931 = getelementptr inbounds nuw i8, ptr addrspace(3) %890, i32 %917
  %932 = load <4 x half>, ptr addrspace(3) %931, align 8
  %933 = getelementptr inbounds nuw i8, ptr addrspace(3) %890, i32 %916
  %934 = load <4 x half>, ptr addrspace(3) %933, align 8
  %935 = getelementptr inbounds nuw i8, ptr addrspace(3) %890, i32 %915
  %936 = load <4 x half>, ptr addrspace(3) %935, align 8
  %937 = getelementptr inbounds nuw i8, ptr addrspace(3) %890, i32 %914
  %938 = load <4 x half>, ptr addrspace(3) %937, align 8
  %939 = getelementptr inbounds nuw i8, ptr addrspace(3) %890, i32 %913
  %940 = load <4 x half>, ptr addrspace(3) %939, align 8
  %941 = getelementptr inbounds nuw i8, ptr addrspace(3) %890, i32 %912
  %942 = load <4 x half>, ptr addrspace(3) %941, align 8
  %943 = getelementptr inbounds nuw i8, ptr addrspace(3) %890, i32 %911
  %944 = load <4 x half>, ptr addrspace(3) %943, align 8
  %945 = getelementptr inbounds nuw i8, ptr addrspace(3) %890, i32 %910
  %946 = load <4 x half>, ptr addrspace(3) %945, align 8
  %947 = getelementptr inbounds nuw i8, ptr addrspace(3) %890, i32 %909
  %948 = load <4 x half>, ptr addrspace(3) %947, align 8
  %949 = getelementptr inbounds nuw i8, ptr addrspace(3) %890, i32 %908
  %950 = load <4 x half>, ptr addrspace(3) %949, align 8
  %951 = getelementptr inbounds nuw i8, ptr addrspace(3) %890, i32 %907
  %952 = load <4 x half>, ptr addrspace(3) %951, align 8
  %953 = getelementptr inbounds nuw i8, ptr addrspace(3) %890, i32 %906
  %954 = load <4 x half>, ptr addrspace(3) %953, align 8
  %955 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa273, i32 %901
  %956 = load <4 x half>, ptr addrspace(3) %955, align 8
  %957 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa273, i32 %377
  %958 = load <4 x half>, ptr addrspace(3) %957, align 8
  %959 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa273, i32 %900
  %960 = load <4 x half>, ptr addrspace(3) %959, align 8
  %961 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa273, i32 %376
  %962 = load <4 x half>, ptr addrspace(3) %961, align 8
  %963 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa273, i32 %899
  %964 = load <4 x half>, ptr addrspace(3) %963, align 8
  %965 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa273, i32 %375
  %966 = load <4 x half>, ptr addrspace(3) %965, align 8
  %967 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa273, i32 %898
  %968 = load <4 x half>, ptr addrspace(3) %967, align 8
  %969 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa273, i32 %374
  %970 = load <4 x half>, ptr addrspace(3) %969, align 8
  %971 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa273, i32 %897
  %972 = load <4 x half>, ptr addrspace(3) %971, align 8
  %973 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa273, i32 %373
  %974 = load <4 x half>, ptr addrspace(3) %973, align 8
  %975 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa273, i32 %896
  %976 = load <4 x half>, ptr addrspace(3) %975, align 8
  %977 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa273, i32 %372
  %978 = load <4 x half>, ptr addrspace(3) %977, align 8
  %979 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa273, i32 %895
  %980 = load <4 x half>, ptr addrspace(3) %979, align 8
  %981 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa273, i32 %371
  %982 = load <4 x half>, ptr addrspace(3) %981, align 8
  %983 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa273, i32 %894
  %984 = load <4 x half>, ptr addrspace(3) %983, align 8
  %985 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa273, i32 %370
  %986 = load <4 x half>, ptr addrspace(3) %985, align 8
  %987 = insertelement <16 x float> <float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float undef, float undef, float undef, float undef, float undef, float undef>, float %826, i64 0
  %988 = insertelement <16 x float> %987, float %827, i64 1
  %989 = insertelement <16 x float> %988, float %828, i64 2
  %990 = insertelement <16 x float> %989, float %829, i64 3
  %991 = insertelement <16 x float> %990, float %830, i64 4
  %992 = insertelement <16 x float> %991, float %831, i64 5
  %993 = insertelement <16 x float> %992, float %832, i64 6
  %994 = insertelement <16 x float> %993, float %833, i64 7
  %995 = insertelement <16 x float> %994, float %834, i64 8
  %996 = insertelement <16 x float> %995, float %835, i64 9
  %997 = insertelement <16 x float> %996, float %836, i64 10
  %998 = insertelement <16 x float> %997, float %837, i64 11
  %999 = insertelement <16 x float> %998, float %838, i64 12
  %1000 = insertelement <16 x float> %999, float %839, i64 13
  %1001 = insertelement <16 x float> %1000, float %840, i64 14
  %1002 = insertelement <16 x float> %1001, float %841, i64 15
  %1003 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %954, <4 x half> %986, <16 x float> %1002, i32 0, i32 0, i32 0)
  %1004 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %952, <4 x half> %982, <16 x float> %1003, i32 0, i32 0, i32 0)
  %1005 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %950, <4 x half> %978, <16 x float> %1004, i32 0, i32 0, i32 0)
  %1006 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %948, <4 x half> %974, <16 x float> %1005, i32 0, i32 0, i32 0)
  %1007 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %946, <4 x half> %970, <16 x float> %1006, i32 0, i32 0, i32 0)
  %1008 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %944, <4 x half> %966, <16 x float> %1007, i32 0, i32 0, i32 0)
  %1009 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %942, <4 x half> %962, <16 x float> %1008, i32 0, i32 0, i32 0)
  %1010 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %940, <4 x half> %958, <16 x float> %1009, i32 0, i32 0, i32 0)
  %1011 = extractelement <16 x float> %1010, i64 0
  %1012 = extractelement <16 x float> %1010, i64 1
  %1013 = extractelement <16 x float> %1010, i64 2
  %1014 = extractelement <16 x float> %1010, i64 3
  %1015 = extractelement <16 x float> %1010, i64 4
  %1016 = extractelement <16 x float> %1010, i64 5
  %1017 = extractelement <16 x float> %1010, i64 6
  %1018 = extractelement <16 x float> %1010, i64 7
  %1019 = extractelement <16 x float> %1010, i64 8
  %1020 = extractelement <16 x float> %1010, i64 9
  %1021 = extractelement <16 x float> %1010, i64 10
  %1022 = extractelement <16 x float> %1010, i64 11
  %1023 = extractelement <16 x float> %1010, i64 12
  %1024 = extractelement <16 x float> %1010, i64 13
  %1025 = extractelement <16 x float> %1010, i64 14
  %1026 = extractelement <16 x float> %1010, i64 15
  %1027 = insertelement <16 x float> <float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float undef, float undef, float undef, float undef, float undef, float undef>, float %842, i64 0
  %1028 = insertelement <16 x float> %1027, float %843, i64 1
  %1029 = insertelement <16 x float> %1028, float %844, i64 2
  %1030 = insertelement <16 x float> %1029, float %845, i64 3
  %1031 = insertelement <16 x float> %1030, float %846, i64 4
  %1032 = insertelement <16 x float> %1031, float %847, i64 5
  %1033 = insertelement <16 x float> %1032, float %848, i64 6
  %1034 = insertelement <16 x float> %1033, float %849, i64 7
  %1035 = insertelement <16 x float> %1034, float %850, i64 8
  %1036 = insertelement <16 x float> %1035, float %851, i64 9
  %1037 = insertelement <16 x float> %1036, float %852, i64 10
  %1038 = insertelement <16 x float> %1037, float %853, i64 11
  %1039 = insertelement <16 x float> %1038, float %854, i64 12
  %1040 = insertelement <16 x float> %1039, float %855, i64 13
  %1041 = insertelement <16 x float> %1040, float %856, i64 14
  %1042 = insertelement <16 x float> %1041, float %857, i64 15
  %1043 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %938, <4 x half> %986, <16 x float> %1042, i32 0, i32 0, i32 0)
  %1044 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %936, <4 x half> %982, <16 x float> %1043, i32 0, i32 0, i32 0)
  %1045 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %934, <4 x half> %978, <16 x float> %1044, i32 0, i32 0, i32 0)
  %1046 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %932, <4 x half> %974, <16 x float> %1045, i32 0, i32 0, i32 0)
  %1047 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %930, <4 x half> %970, <16 x float> %1046, i32 0, i32 0, i32 0)
  %1048 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %928, <4 x half> %966, <16 x float> %1047, i32 0, i32 0, i32 0)
  %1049 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %926, <4 x half> %962, <16 x float> %1048, i32 0, i32 0, i32 0)
  %1050 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %924, <4 x half> %958, <16 x float> %1049, i32 0, i32 0, i32 0)
  %1051 = extractelement <16 x float> %1050, i64 0
  %1052 = extractelement <16 x float> %1050, i64 1
  %1053 = extractelement <16 x float> %1050, i64 2
  %1054 = extractelement <16 x float> %1050, i64 3
  %1055 = extractelement <16 x float> %1050, i64 4
  %1056 = extractelement <16 x float> %1050, i64 5
  %1057 = extractelement <16 x float> %1050, i64 6
  %1058 = extractelement <16 x float> %1050, i64 7
  %1059 = extractelement <16 x float> %1050, i64 8
  %1060 = extractelement <16 x float> %1050, i64 9
  %1061 = extractelement <16 x float> %1050, i64 10
  %1062 = extractelement <16 x float> %1050, i64 11
  %1063 = extractelement <16 x float> %1050, i64 12
  %1064 = extractelement <16 x float> %1050, i64 13
  %1065 = extractelement <16 x float> %1050, i64 14
  %1066 = extractelement <16 x float> %1050, i64 15
  %1067 = insertelement <16 x float> <float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float undef, float undef, float undef, float undef, float undef, float undef>, float %858, i64 0
  %1068 = insertelement <16 x float> %1067, float %859, i64 1
  %1069 = insertelement <16 x float> %1068, float %860, i64 2
  %1070 = insertelement <16 x float> %1069, float %861, i64 3
  %1071 = insertelement <16 x float> %1070, float %862, i64 4
  %1072 = insertelement <16 x float> %1071, float %863, i64 5
  %1073 = insertelement <16 x float> %1072, float %864, i64 6
  %1074 = insertelement <16 x float> %1073, float %865, i64 7
  %1075 = insertelement <16 x float> %1074, float %866, i64 8
  %1076 = insertelement <16 x float> %1075, float %867, i64 9
  %1077 = insertelement <16 x float> %1076, float %868, i64 10
  %1078 = insertelement <16 x float> %1077, float %869, i64 11
  %1079 = insertelement <16 x float> %1078, float %870, i64 12
  %1080 = insertelement <16 x float> %1079, float %871, i64 13
  %1081 = insertelement <16 x float> %1080, float %872, i64 14
  %1082 = insertelement <16 x float> %1081, float %873, i64 15
  %1083 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %954, <4 x half> %984, <16 x float> %1082, i32 0, i32 0, i32 0)
  %1084 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %952, <4 x half> %980, <16 x float> %1083, i32 0, i32 0, i32 0)
  %1085 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %950, <4 x half> %976, <16 x float> %1084, i32 0, i32 0, i32 0)
  %1086 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %948, <4 x half> %972, <16 x float> %1085, i32 0, i32 0, i32 0)
  %1087 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %946, <4 x half> %968, <16 x float> %1086, i32 0, i32 0, i32 0)
  %1088 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %944, <4 x half> %964, <16 x float> %1087, i32 0, i32 0, i32 0)
  %1089 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %942, <4 x half> %960, <16 x float> %1088, i32 0, i32 0, i32 0)
  %1090 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %940, <4 x half> %956, <16 x float> %1089, i32 0, i32 0, i32 0)
  %1091 = extractelement <16 x float> %1090, i64 0
  %1092 = extractelement <16 x float> %1090, i64 1
  %1093 = extractelement <16 x float> %1090, i64 2
  %1094 = extractelement <16 x float> %1090, i64 3
  %1095 = extractelement <16 x float> %1090, i64 4
  %1096 = extractelement <16 x float> %1090, i64 5
  %1097 = extractelement <16 x float> %1090, i64 6
  %1098 = extractelement <16 x float> %1090, i64 7
  %1099 = extractelement <16 x float> %1090, i64 8
  %1100 = extractelement <16 x float> %1090, i64 9
  %1101 = extractelement <16 x float> %1090, i64 10
  %1102 = extractelement <16 x float> %1090, i64 11
  %1103 = extractelement <16 x float> %1090, i64 12
  %1104 = extractelement <16 x float> %1090, i64 13
  %1105 = extractelement <16 x float> %1090, i64 14
  %1106 = extractelement <16 x float> %1090, i64 15
  %1107 = insertelement <16 x float> <float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float undef, float undef, float undef, float undef, float undef, float undef>, float %874, i64 0
  %1108 = insertelement <16 x float> %1107, float %875, i64 1
  %1109 = insertelement <16 x float> %1108, float %876, i64 2
  %1110 = insertelement <16 x float> %1109, float %877, i64 3
  %1111 = insertelement <16 x float> %1110, float %878, i64 4
  %1112 = insertelement <16 x float> %1111, float %879, i64 5
  %1113 = insertelement <16 x float> %1112, float %880, i64 6
  %1114 = insertelement <16 x float> %1113, float %881, i64 7
  %1115 = insertelement <16 x float> %1114, float %882, i64 8
  %1116 = insertelement <16 x float> %1115, float %883, i64 9
  %1117 = insertelement <16 x float> %1116, float %884, i64 10
  %1118 = insertelement <16 x float> %1117, float %885, i64 11
  %1119 = insertelement <16 x float> %1118, float %886, i64 12
  %1120 = insertelement <16 x float> %1119, float %887, i64 13
  %1121 = insertelement <16 x float> %1120, float %888, i64 14
  %1122 = insertelement <16 x float> %1121, float %889, i64 15
  %1123 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %938, <4 x half> %984, <16 x float> %1122, i32 0, i32 0, i32 0)
  %1124 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %936, <4 x half> %980, <16 x float> %1123, i32 0, i32 0, i32 0)
  %1125 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %934, <4 x half> %976, <16 x float> %1124, i32 0, i32 0, i32 0)
  %1126 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %932, <4 x half> %972, <16 x float> %1125, i32 0, i32 0, i32 0)
  %1127 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %930, <4 x half> %968, <16 x float> %1126, i32 0, i32 0, i32 0)
  %1128 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %928, <4 x half> %964, <16 x float> %1127, i32 0, i32 0, i32 0)
  %1129 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %926, <4 x half> %960, <16 x float> %1128, i32 0, i32 0, i32 0)
  %1130 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %924, <4 x half> %956, <16 x float> %1129, i32 0, i32 0, i32 0)
  %1131 = extractelement <16 x float> %1130, i64 0
  %1132 = extractelement <16 x float> %1130, i64 1
  %1133 = extractelement <16 x float> %1130, i64 2
  %1134 = extractelement <16 x float> %1130, i64 3
  %1135 = extractelement <16 x float> %1130, i64 4
  %1136 = extractelement <16 x float> %1130, i64 5
  %1137 = extractelement <16 x float> %1130, i64 6
  %1138 = extractelement <16 x float> %1130, i64 7
  %1139 = extractelement <16 x float> %1130, i64 8
  %1140 = extractelement <16 x float> %1130, i64 9
  %1141 = extractelement <16 x float> %1130, i64 10
  %1142 = extractelement <16 x float> %1130, i64 11
  %1143 = extractelement <16 x float> %1130, i64 12
  %1144 = extractelement <16 x float> %1130, i64 13
  %1145 = extractelement <16 x float> %1130, i64 14
  %1146 = extractelement <16 x float> %1130, i64 15
  br label %._crit_edge._crit_edge

._crit_edge._crit_edge:                           ; preds = %._crit_edge, %922
  %.pre-phi577 = phi float [ %1146, %922 ], [ %889, %._crit_edge ]
  %.pre-phi575 = phi float [ %1145, %922 ], [ %888, %._crit_edge ]
  %.pre-phi573 = phi float [ %1144, %922 ], [ %887, %._crit_edge ]
  %.pre-phi571 = phi float [ %1143, %922 ], [ %886, %._crit_edge ]
  %.pre-phi569 = phi float [ %1142, %922 ], [ %885, %._crit_edge ]
  %.pre-phi567 = phi float [ %1141, %922 ], [ %884, %._crit_edge ]
  %.pre-phi565 = phi float [ %1140, %922 ], [ %883, %._crit_edge ]
  %.pre-phi563 = phi float [ %1139, %922 ], [ %882, %._crit_edge ]
  %.pre-phi561 = phi float [ %1138, %922 ], [ %881, %._crit_edge ]
  %.pre-phi559 = phi float [ %1137, %922 ], [ %880, %._crit_edge ]
  %.pre-phi557 = phi float [ %1136, %922 ], [ %879, %._crit_edge ]
  %.pre-phi555 = phi float [ %1135, %922 ], [ %878, %._crit_edge ]
  %.pre-phi553 = phi float [ %1134, %922 ], [ %877, %._crit_edge ]
  %.pre-phi551 = phi float [ %1133, %922 ], [ %876, %._crit_edge ]
  %.pre-phi549 = phi float [ %1132, %922 ], [ %875, %._crit_edge ]
  %.pre-phi547 = phi float [ %1131, %922 ], [ %874, %._crit_edge ]
  %.pre-phi545 = phi float [ %1106, %922 ], [ %873, %._crit_edge ]
  %.pre-phi543 = phi float [ %1105, %922 ], [ %872, %._crit_edge ]
  %.pre-phi541 = phi float [ %1104, %922 ], [ %871, %._crit_edge ]
  %.pre-phi539 = phi float [ %1103, %922 ], [ %870, %._crit_edge ]
  %.pre-phi537 = phi float [ %1102, %922 ], [ %869, %._crit_edge ]
  %.pre-phi535 = phi float [ %1101, %922 ], [ %868, %._crit_edge ]
  %.pre-phi533 = phi float [ %1100, %922 ], [ %867, %._crit_edge ]
  %.pre-phi531 = phi float [ %1099, %922 ], [ %866, %._crit_edge ]
  %.pre-phi529 = phi float [ %1098, %922 ], [ %865, %._crit_edge ]
  %.pre-phi527 = phi float [ %1097, %922 ], [ %864, %._crit_edge ]
  %.pre-phi525 = phi float [ %1096, %922 ], [ %863, %._crit_edge ]
  %.pre-phi523 = phi float [ %1095, %922 ], [ %862, %._crit_edge ]
  %.pre-phi521 = phi float [ %1094, %922 ], [ %861, %._crit_edge ]
  %.pre-phi519 = phi float [ %1093, %922 ], [ %860, %._crit_edge ]
  %.pre-phi517 = phi float [ %1092, %922 ], [ %859, %._crit_edge ]
  %.pre-phi515 = phi float [ %1091, %922 ], [ %858, %._crit_edge ]
  %.pre-phi513 = phi float [ %1066, %922 ], [ %857, %._crit_edge ]
  %.pre-phi511 = phi float [ %1065, %922 ], [ %856, %._crit_edge ]
  %.pre-phi509 = phi float [ %1064, %922 ], [ %855, %._crit_edge ]
  %.pre-phi507 = phi float [ %1063, %922 ], [ %854, %._crit_edge ]
  %.pre-phi505 = phi float [ %1062, %922 ], [ %853, %._crit_edge ]
  %.pre-phi503 = phi float [ %1061, %922 ], [ %852, %._crit_edge ]
  %.pre-phi501 = phi float [ %1060, %922 ], [ %851, %._crit_edge ]
  %.pre-phi499 = phi float [ %1059, %922 ], [ %850, %._crit_edge ]
  %.pre-phi497 = phi float [ %1058, %922 ], [ %849, %._crit_edge ]
  %.pre-phi495 = phi float [ %1057, %922 ], [ %848, %._crit_edge ]
  %.pre-phi493 = phi float [ %1056, %922 ], [ %847, %._crit_edge ]
  %.pre-phi491 = phi float [ %1055, %922 ], [ %846, %._crit_edge ]
  %.pre-phi489 = phi float [ %1054, %922 ], [ %845, %._crit_edge ]
  %.pre-phi487 = phi float [ %1053, %922 ], [ %844, %._crit_edge ]
  %.pre-phi485 = phi float [ %1052, %922 ], [ %843, %._crit_edge ]
  %.pre-phi483 = phi float [ %1051, %922 ], [ %842, %._crit_edge ]
  %.pre-phi481 = phi float [ %1026, %922 ], [ %841, %._crit_edge ]
  %.pre-phi479 = phi float [ %1025, %922 ], [ %840, %._crit_edge ]
  %.pre-phi477 = phi float [ %1024, %922 ], [ %839, %._crit_edge ]
  %.pre-phi475 = phi float [ %1023, %922 ], [ %838, %._crit_edge ]
  %.pre-phi473 = phi float [ %1022, %922 ], [ %837, %._crit_edge ]
  %.pre-phi471 = phi float [ %1021, %922 ], [ %836, %._crit_edge ]
  %.pre-phi469 = phi float [ %1020, %922 ], [ %835, %._crit_edge ]
  %.pre-phi467 = phi float [ %1019, %922 ], [ %834, %._crit_edge ]
  %.pre-phi465 = phi float [ %1018, %922 ], [ %833, %._crit_edge ]
  %.pre-phi463 = phi float [ %1017, %922 ], [ %832, %._crit_edge ]
  %.pre-phi461 = phi float [ %1016, %922 ], [ %831, %._crit_edge ]
  %.pre-phi459 = phi float [ %1015, %922 ], [ %830, %._crit_edge ]
  %.pre-phi457 = phi float [ %1014, %922 ], [ %829, %._crit_edge ]
  %.pre-phi455 = phi float [ %1013, %922 ], [ %828, %._crit_edge ]
  %.pre-phi453 = phi float [ %1012, %922 ], [ %827, %._crit_edge ]
  %.pre-phi451 = phi float [ %1011, %922 ], [ %826, %._crit_edge ]
  br i1 %893, label %1147, label %1372

1147:                                             ; preds = %._crit_edge._crit_edge
  %1148 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa, i32 %921
  %1149 = load <4 x half>, ptr addrspace(3) %1148, align 8
  %1150 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa, i32 %920
  %1151 = load <4 x half>, ptr addrspace(3) %1150, align 8
  %1152 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa, i32 %919
  %1153 = load <4 x half>, ptr addrspace(3) %1152, align 8
  %1154 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa, i32 %918
  %1155 = load <4 x half>, ptr addrspace(3) %1154, align 8
  %1156 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa, i32 %917
  %1157 = load <4 x half>, ptr addrspace(3) %1156, align 8
  %1158 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa, i32 %916
  %1159 = load <4 x half>, ptr addrspace(3) %1158, align 8
  %1160 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa, i32 %915
  %1161 = load <4 x half>, ptr addrspace(3) %1160, align 8
  %1162 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa, i32 %914
  %1163 = load <4 x half>, ptr addrspace(3) %1162, align 8
  %1164 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa, i32 %913
  %1165 = load <4 x half>, ptr addrspace(3) %1164, align 8
  %1166 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa, i32 %912
  %1167 = load <4 x half>, ptr addrspace(3) %1166, align 8
  %1168 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa, i32 %911
  %1169 = load <4 x half>, ptr addrspace(3) %1168, align 8
  %1170 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa, i32 %910
  %1171 = load <4 x half>, ptr addrspace(3) %1170, align 8
  %1172 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa, i32 %909
  %1173 = load <4 x half>, ptr addrspace(3) %1172, align 8
  %1174 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa, i32 %908
  %1175 = load <4 x half>, ptr addrspace(3) %1174, align 8
  %1176 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa, i32 %907
  %1177 = load <4 x half>, ptr addrspace(3) %1176, align 8
  %1178 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa, i32 %906
  %1179 = load <4 x half>, ptr addrspace(3) %1178, align 8
  %1180 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa272, i32 %901
  %1181 = load <4 x half>, ptr addrspace(3) %1180, align 8
  %1182 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa272, i32 %377
  %1183 = load <4 x half>, ptr addrspace(3) %1182, align 8
  %1184 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa272, i32 %900
  %1185 = load <4 x half>, ptr addrspace(3) %1184, align 8
  %1186 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa272, i32 %376
  %1187 = load <4 x half>, ptr addrspace(3) %1186, align 8
  %1188 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa272, i32 %899
  %1189 = load <4 x half>, ptr addrspace(3) %1188, align 8
  %1190 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa272, i32 %375
  %1191 = load <4 x half>, ptr addrspace(3) %1190, align 8
  %1192 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa272, i32 %898
  %1193 = load <4 x half>, ptr addrspace(3) %1192, align 8
  %1194 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa272, i32 %374
  %1195 = load <4 x half>, ptr addrspace(3) %1194, align 8
  %1196 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa272, i32 %897
  %1197 = load <4 x half>, ptr addrspace(3) %1196, align 8
  %1198 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa272, i32 %373
  %1199 = load <4 x half>, ptr addrspace(3) %1198, align 8
  %1200 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa272, i32 %896
  %1201 = load <4 x half>, ptr addrspace(3) %1200, align 8
  %1202 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa272, i32 %372
  %1203 = load <4 x half>, ptr addrspace(3) %1202, align 8
  %1204 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa272, i32 %895
  %1205 = load <4 x half>, ptr addrspace(3) %1204, align 8
  %1206 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa272, i32 %371
  %1207 = load <4 x half>, ptr addrspace(3) %1206, align 8
  %1208 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa272, i32 %894
  %1209 = load <4 x half>, ptr addrspace(3) %1208, align 8
  %1210 = getelementptr inbounds nuw i8, ptr addrspace(3) %.lcssa272, i32 %370
  %1211 = load <4 x half>, ptr addrspace(3) %1210, align 8
  %1212 = insertelement <16 x float> <float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float undef, float undef, float undef, float undef, float undef, float undef>, float %.pre-phi451, i64 0
  %1213 = insertelement <16 x float> %1212, float %.pre-phi453, i64 1
  %1214 = insertelement <16 x float> %1213, float %.pre-phi455, i64 2
  %1215 = insertelement <16 x float> %1214, float %.pre-phi457, i64 3
  %1216 = insertelement <16 x float> %1215, float %.pre-phi459, i64 4
  %1217 = insertelement <16 x float> %1216, float %.pre-phi461, i64 5
  %1218 = insertelement <16 x float> %1217, float %.pre-phi463, i64 6
  %1219 = insertelement <16 x float> %1218, float %.pre-phi465, i64 7
  %1220 = insertelement <16 x float> %1219, float %.pre-phi467, i64 8
  %1221 = insertelement <16 x float> %1220, float %.pre-phi469, i64 9
  %1222 = insertelement <16 x float> %1221, float %.pre-phi471, i64 10
  %1223 = insertelement <16 x float> %1222, float %.pre-phi473, i64 11
  %1224 = insertelement <16 x float> %1223, float %.pre-phi475, i64 12
  %1225 = insertelement <16 x float> %1224, float %.pre-phi477, i64 13
  %1226 = insertelement <16 x float> %1225, float %.pre-phi479, i64 14
  %1227 = insertelement <16 x float> %1226, float %.pre-phi481, i64 15
  %1228 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1179, <4 x half> %1211, <16 x float> %1227, i32 0, i32 0, i32 0)
  %1229 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1177, <4 x half> %1207, <16 x float> %1228, i32 0, i32 0, i32 0)
  %1230 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1175, <4 x half> %1203, <16 x float> %1229, i32 0, i32 0, i32 0)
  %1231 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1173, <4 x half> %1199, <16 x float> %1230, i32 0, i32 0, i32 0)
  %1232 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1171, <4 x half> %1195, <16 x float> %1231, i32 0, i32 0, i32 0)
  %1233 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1169, <4 x half> %1191, <16 x float> %1232, i32 0, i32 0, i32 0)
  %1234 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1167, <4 x half> %1187, <16 x float> %1233, i32 0, i32 0, i32 0)
  %1235 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1165, <4 x half> %1183, <16 x float> %1234, i32 0, i32 0, i32 0)
  %1236 = extractelement <16 x float> %1235, i64 0
  %1237 = extractelement <16 x float> %1235, i64 1
  %1238 = extractelement <16 x float> %1235, i64 2
  %1239 = extractelement <16 x float> %1235, i64 3
  %1240 = extractelement <16 x float> %1235, i64 4
  %1241 = extractelement <16 x float> %1235, i64 5
  %1242 = extractelement <16 x float> %1235, i64 6
  %1243 = extractelement <16 x float> %1235, i64 7
  %1244 = extractelement <16 x float> %1235, i64 8
  %1245 = extractelement <16 x float> %1235, i64 9
  %1246 = extractelement <16 x float> %1235, i64 10
  %1247 = extractelement <16 x float> %1235, i64 11
  %1248 = extractelement <16 x float> %1235, i64 12
  %1249 = extractelement <16 x float> %1235, i64 13
  %1250 = extractelement <16 x float> %1235, i64 14
  %1251 = extractelement <16 x float> %1235, i64 15
  %1252 = insertelement <16 x float> <float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float undef, float undef, float undef, float undef, float undef, float undef>, float %.pre-phi483, i64 0
  %1253 = insertelement <16 x float> %1252, float %.pre-phi485, i64 1
  %1254 = insertelement <16 x float> %1253, float %.pre-phi487, i64 2
  %1255 = insertelement <16 x float> %1254, float %.pre-phi489, i64 3
  %1256 = insertelement <16 x float> %1255, float %.pre-phi491, i64 4
  %1257 = insertelement <16 x float> %1256, float %.pre-phi493, i64 5
  %1258 = insertelement <16 x float> %1257, float %.pre-phi495, i64 6
  %1259 = insertelement <16 x float> %1258, float %.pre-phi497, i64 7
  %1260 = insertelement <16 x float> %1259, float %.pre-phi499, i64 8
  %1261 = insertelement <16 x float> %1260, float %.pre-phi501, i64 9
  %1262 = insertelement <16 x float> %1261, float %.pre-phi503, i64 10
  %1263 = insertelement <16 x float> %1262, float %.pre-phi505, i64 11
  %1264 = insertelement <16 x float> %1263, float %.pre-phi507, i64 12
  %1265 = insertelement <16 x float> %1264, float %.pre-phi509, i64 13
  %1266 = insertelement <16 x float> %1265, float %.pre-phi511, i64 14
  %1267 = insertelement <16 x float> %1266, float %.pre-phi513, i64 15
  %1268 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1163, <4 x half> %1211, <16 x float> %1267, i32 0, i32 0, i32 0)
  %1269 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1161, <4 x half> %1207, <16 x float> %1268, i32 0, i32 0, i32 0)
  %1270 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1159, <4 x half> %1203, <16 x float> %1269, i32 0, i32 0, i32 0)
  %1271 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1157, <4 x half> %1199, <16 x float> %1270, i32 0, i32 0, i32 0)
  %1272 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1155, <4 x half> %1195, <16 x float> %1271, i32 0, i32 0, i32 0)
  %1273 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1153, <4 x half> %1191, <16 x float> %1272, i32 0, i32 0, i32 0)
  %1274 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1151, <4 x half> %1187, <16 x float> %1273, i32 0, i32 0, i32 0)
  %1275 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1149, <4 x half> %1183, <16 x float> %1274, i32 0, i32 0, i32 0)
  %1276 = extractelement <16 x float> %1275, i64 0
  %1277 = extractelement <16 x float> %1275, i64 1
  %1278 = extractelement <16 x float> %1275, i64 2
  %1279 = extractelement <16 x float> %1275, i64 3
  %1280 = extractelement <16 x float> %1275, i64 4
  %1281 = extractelement <16 x float> %1275, i64 5
  %1282 = extractelement <16 x float> %1275, i64 6
  %1283 = extractelement <16 x float> %1275, i64 7
  %1284 = extractelement <16 x float> %1275, i64 8
  %1285 = extractelement <16 x float> %1275, i64 9
  %1286 = extractelement <16 x float> %1275, i64 10
  %1287 = extractelement <16 x float> %1275, i64 11
  %1288 = extractelement <16 x float> %1275, i64 12
  %1289 = extractelement <16 x float> %1275, i64 13
  %1290 = extractelement <16 x float> %1275, i64 14
  %1291 = extractelement <16 x float> %1275, i64 15
  %1292 = insertelement <16 x float> <float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float undef, float undef, float undef, float undef, float undef, float undef>, float %.pre-phi515, i64 0
  %1293 = insertelement <16 x float> %1292, float %.pre-phi517, i64 1
  %1294 = insertelement <16 x float> %1293, float %.pre-phi519, i64 2
  %1295 = insertelement <16 x float> %1294, float %.pre-phi521, i64 3
  %1296 = insertelement <16 x float> %1295, float %.pre-phi523, i64 4
  %1297 = insertelement <16 x float> %1296, float %.pre-phi525, i64 5
  %1298 = insertelement <16 x float> %1297, float %.pre-phi527, i64 6
  %1299 = insertelement <16 x float> %1298, float %.pre-phi529, i64 7
  %1300 = insertelement <16 x float> %1299, float %.pre-phi531, i64 8
  %1301 = insertelement <16 x float> %1300, float %.pre-phi533, i64 9
  %1302 = insertelement <16 x float> %1301, float %.pre-phi535, i64 10
  %1303 = insertelement <16 x float> %1302, float %.pre-phi537, i64 11
  %1304 = insertelement <16 x float> %1303, float %.pre-phi539, i64 12
  %1305 = insertelement <16 x float> %1304, float %.pre-phi541, i64 13
  %1306 = insertelement <16 x float> %1305, float %.pre-phi543, i64 14
  %1307 = insertelement <16 x float> %1306, float %.pre-phi545, i64 15
  %1308 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1179, <4 x half> %1209, <16 x float> %1307, i32 0, i32 0, i32 0)
  %1309 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1177, <4 x half> %1205, <16 x float> %1308, i32 0, i32 0, i32 0)
  %1310 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1175, <4 x half> %1201, <16 x float> %1309, i32 0, i32 0, i32 0)
  %1311 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1173, <4 x half> %1197, <16 x float> %1310, i32 0, i32 0, i32 0)
  %1312 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1171, <4 x half> %1193, <16 x float> %1311, i32 0, i32 0, i32 0)
  %1313 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1169, <4 x half> %1189, <16 x float> %1312, i32 0, i32 0, i32 0)
  %1314 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1167, <4 x half> %1185, <16 x float> %1313, i32 0, i32 0, i32 0)
  %1315 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1165, <4 x half> %1181, <16 x float> %1314, i32 0, i32 0, i32 0)
  %1316 = extractelement <16 x float> %1315, i64 0
  %1317 = extractelement <16 x float> %1315, i64 1
  %1318 = extractelement <16 x float> %1315, i64 2
  %1319 = extractelement <16 x float> %1315, i64 3
  %1320 = extractelement <16 x float> %1315, i64 4
  %1321 = extractelement <16 x float> %1315, i64 5
  %1322 = extractelement <16 x float> %1315, i64 6
  %1323 = extractelement <16 x float> %1315, i64 7
  %1324 = extractelement <16 x float> %1315, i64 8
  %1325 = extractelement <16 x float> %1315, i64 9
  %1326 = extractelement <16 x float> %1315, i64 10
  %1327 = extractelement <16 x float> %1315, i64 11
  %1328 = extractelement <16 x float> %1315, i64 12
  %1329 = extractelement <16 x float> %1315, i64 13
  %1330 = extractelement <16 x float> %1315, i64 14
  %1331 = extractelement <16 x float> %1315, i64 15
  %1332 = insertelement <16 x float> <float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float poison, float undef, float undef, float undef, float undef, float undef, float undef>, float %.pre-phi547, i64 0
  %1333 = insertelement <16 x float> %1332, float %.pre-phi549, i64 1
  %1334 = insertelement <16 x float> %1333, float %.pre-phi551, i64 2
  %1335 = insertelement <16 x float> %1334, float %.pre-phi553, i64 3
  %1336 = insertelement <16 x float> %1335, float %.pre-phi555, i64 4
  %1337 = insertelement <16 x float> %1336, float %.pre-phi557, i64 5
  %1338 = insertelement <16 x float> %1337, float %.pre-phi559, i64 6
  %1339 = insertelement <16 x float> %1338, float %.pre-phi561, i64 7
  %1340 = insertelement <16 x float> %1339, float %.pre-phi563, i64 8
  %1341 = insertelement <16 x float> %1340, float %.pre-phi565, i64 9
  %1342 = insertelement <16 x float> %1341, float %.pre-phi567, i64 10
  %1343 = insertelement <16 x float> %1342, float %.pre-phi569, i64 11
  %1344 = insertelement <16 x float> %1343, float %.pre-phi571, i64 12
  %1345 = insertelement <16 x float> %1344, float %.pre-phi573, i64 13
  %1346 = insertelement <16 x float> %1345, float %.pre-phi575, i64 14
  %1347 = insertelement <16 x float> %1346, float %.pre-phi577, i64 15
  %1348 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1163, <4 x half> %1209, <16 x float> %1347, i32 0, i32 0, i32 0)
  %1349 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1161, <4 x half> %1205, <16 x float> %1348, i32 0, i32 0, i32 0)
  %1350 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1159, <4 x half> %1201, <16 x float> %1349, i32 0, i32 0, i32 0)
  %1351 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1157, <4 x half> %1197, <16 x float> %1350, i32 0, i32 0, i32 0)
  %1352 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1155, <4 x half> %1193, <16 x float> %1351, i32 0, i32 0, i32 0)
  %1353 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1153, <4 x half> %1189, <16 x float> %1352, i32 0, i32 0, i32 0)
  %1354 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1151, <4 x half> %1185, <16 x float> %1353, i32 0, i32 0, i32 0)
  %1355 = tail call <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half> %1149, <4 x half> %1181, <16 x float> %1354, i32 0, i32 0, i32 0)
  %1356 = extractelement <16 x float> %1355, i64 0
  %1357 = extractelement <16 x float> %1355, i64 1
  %1358 = extractelement <16 x float> %1355, i64 2
  %1359 = extractelement <16 x float> %1355, i64 3
  %1360 = extractelement <16 x float> %1355, i64 4
  %1361 = extractelement <16 x float> %1355, i64 5
  %1362 = extractelement <16 x float> %1355, i64 6
  %1363 = extractelement <16 x float> %1355, i64 7
  %1364 = extractelement <16 x float> %1355, i64 8
  %1365 = extractelement <16 x float> %1355, i64 9
  %1366 = extractelement <16 x float> %1355, i64 10
  %1367 = extractelement <16 x float> %1355, i64 11
  %1368 = extractelement <16 x float> %1355, i64 12
  %1369 = extractelement <16 x float> %1355, i64 13
  %1370 = extractelement <16 x float> %1355, i64 14
  %1371 = extractelement <16 x float> %1355, i64 15
  br label %1372

1372:                                             ; preds = %1147, %._crit_edge._crit_edge
  %1373 = phi float [ %1371, %1147 ], [ %.pre-phi577, %._crit_edge._crit_edge ]
  %1374 = phi float [ %1370, %1147 ], [ %.pre-phi575, %._crit_edge._crit_edge ]
  %1375 = phi float [ %1369, %1147 ], [ %.pre-phi573, %._crit_edge._crit_edge ]
  %1376 = phi float [ %1368, %1147 ], [ %.pre-phi571, %._crit_edge._crit_edge ]
  %1377 = phi float [ %1367, %1147 ], [ %.pre-phi569, %._crit_edge._crit_edge ]
  %1378 = phi float [ %1366, %1147 ], [ %.pre-phi567, %._crit_edge._crit_edge ]
  %1379 = phi float [ %1365, %1147 ], [ %.pre-phi565, %._crit_edge._crit_edge ]
  %1380 = phi float [ %1364, %1147 ], [ %.pre-phi563, %._crit_edge._crit_edge ]
  %1381 = phi float [ %1363, %1147 ], [ %.pre-phi561, %._crit_edge._crit_edge ]
  %1382 = phi float [ %1362, %1147 ], [ %.pre-phi559, %._crit_edge._crit_edge ]
  %1383 = phi float [ %1361, %1147 ], [ %.pre-phi557, %._crit_edge._crit_edge ]
  %1384 = phi float [ %1360, %1147 ], [ %.pre-phi555, %._crit_edge._crit_edge ]
  %1385 = phi float [ %1359, %1147 ], [ %.pre-phi553, %._crit_edge._crit_edge ]
  %1386 = phi float [ %1358, %1147 ], [ %.pre-phi551, %._crit_edge._crit_edge ]
  %1387 = phi float [ %1357, %1147 ], [ %.pre-phi549, %._crit_edge._crit_edge ]
  %1388 = phi float [ %1356, %1147 ], [ %.pre-phi547, %._crit_edge._crit_edge ]
  %1389 = phi float [ %1331, %1147 ], [ %.pre-phi545, %._crit_edge._crit_edge ]
  %1390 = phi float [ %1330, %1147 ], [ %.pre-phi543, %._crit_edge._crit_edge ]
  %1391 = phi float [ %1329, %1147 ], [ %.pre-phi541, %._crit_edge._crit_edge ]
  %1392 = phi float [ %1328, %1147 ], [ %.pre-phi539, %._crit_edge._crit_edge ]
  %1393 = phi float [ %1327, %1147 ], [ %.pre-phi537, %._crit_edge._crit_edge ]
  %1394 = phi float [ %1326, %1147 ], [ %.pre-phi535, %._crit_edge._crit_edge ]
  %1395 = phi float [ %1325, %1147 ], [ %.pre-phi533, %._crit_edge._crit_edge ]
  %1396 = phi float [ %1324, %1147 ], [ %.pre-phi531, %._crit_edge._crit_edge ]
  %1397 = phi float [ %1323, %1147 ], [ %.pre-phi529, %._crit_edge._crit_edge ]
  %1398 = phi float [ %1322, %1147 ], [ %.pre-phi527, %._crit_edge._crit_edge ]
  %1399 = phi float [ %1321, %1147 ], [ %.pre-phi525, %._crit_edge._crit_edge ]
  %1400 = phi float [ %1320, %1147 ], [ %.pre-phi523, %._crit_edge._crit_edge ]
  %1401 = phi float [ %1319, %1147 ], [ %.pre-phi521, %._crit_edge._crit_edge ]
  %1402 = phi float [ %1318, %1147 ], [ %.pre-phi519, %._crit_edge._crit_edge ]
  %1403 = phi float [ %1317, %1147 ], [ %.pre-phi517, %._crit_edge._crit_edge ]
  %1404 = phi float [ %1316, %1147 ], [ %.pre-phi515, %._crit_edge._crit_edge ]
  %1405 = phi float [ %1291, %1147 ], [ %.pre-phi513, %._crit_edge._crit_edge ]
  %1406 = phi float [ %1290, %1147 ], [ %.pre-phi511, %._crit_edge._crit_edge ]
  %1407 = phi float [ %1289, %1147 ], [ %.pre-phi509, %._crit_edge._crit_edge ]
  %1408 = phi float [ %1288, %1147 ], [ %.pre-phi507, %._crit_edge._crit_edge ]
  %1409 = phi float [ %1287, %1147 ], [ %.pre-phi505, %._crit_edge._crit_edge ]
  %1410 = phi float [ %1286, %1147 ], [ %.pre-phi503, %._crit_edge._crit_edge ]
  %1411 = phi float [ %1285, %1147 ], [ %.pre-phi501, %._crit_edge._crit_edge ]
  %1412 = phi float [ %1284, %1147 ], [ %.pre-phi499, %._crit_edge._crit_edge ]
  %1413 = phi float [ %1283, %1147 ], [ %.pre-phi497, %._crit_edge._crit_edge ]
  %1414 = phi float [ %1282, %1147 ], [ %.pre-phi495, %._crit_edge._crit_edge ]
  %1415 = phi float [ %1281, %1147 ], [ %.pre-phi493, %._crit_edge._crit_edge ]
  %1416 = phi float [ %1280, %1147 ], [ %.pre-phi491, %._crit_edge._crit_edge ]
  %1417 = phi float [ %1279, %1147 ], [ %.pre-phi489, %._crit_edge._crit_edge ]
  %1418 = phi float [ %1278, %1147 ], [ %.pre-phi487, %._crit_edge._crit_edge ]
  %1419 = phi float [ %1277, %1147 ], [ %.pre-phi485, %._crit_edge._crit_edge ]
  %1420 = phi float [ %1276, %1147 ], [ %.pre-phi483, %._crit_edge._crit_edge ]
  %1421 = phi float [ %1251, %1147 ], [ %.pre-phi481, %._crit_edge._crit_edge ]
  %1422 = phi float [ %1250, %1147 ], [ %.pre-phi479, %._crit_edge._crit_edge ]
  %1423 = phi float [ %1249, %1147 ], [ %.pre-phi477, %._crit_edge._crit_edge ]
  %1424 = phi float [ %1248, %1147 ], [ %.pre-phi475, %._crit_edge._crit_edge ]
  %1425 = phi float [ %1247, %1147 ], [ %.pre-phi473, %._crit_edge._crit_edge ]
  %1426 = phi float [ %1246, %1147 ], [ %.pre-phi471, %._crit_edge._crit_edge ]
  %1427 = phi float [ %1245, %1147 ], [ %.pre-phi469, %._crit_edge._crit_edge ]
  %1428 = phi float [ %1244, %1147 ], [ %.pre-phi467, %._crit_edge._crit_edge ]
  %1429 = phi float [ %1243, %1147 ], [ %.pre-phi465, %._crit_edge._crit_edge ]
  %1430 = phi float [ %1242, %1147 ], [ %.pre-phi463, %._crit_edge._crit_edge ]
  %1431 = phi float [ %1241, %1147 ], [ %.pre-phi461, %._crit_edge._crit_edge ]
  %1432 = phi float [ %1240, %1147 ], [ %.pre-phi459, %._crit_edge._crit_edge ]
  %1433 = phi float [ %1239, %1147 ], [ %.pre-phi457, %._crit_edge._crit_edge ]
  %1434 = phi float [ %1238, %1147 ], [ %.pre-phi455, %._crit_edge._crit_edge ]
  %1435 = phi float [ %1237, %1147 ], [ %.pre-phi453, %._crit_edge._crit_edge ]
  %1436 = phi float [ %1236, %1147 ], [ %.pre-phi451, %._crit_edge._crit_edge ]
  %1437 = mul i32 %4, %23
  %1438 = mul i32 %4, %24
  %1439 = sext i32 %1437 to i64
  %1440 = getelementptr half, ptr addrspace(1) %2, i64 %1439
  %1441 = sext i32 %1438 to i64
  %1442 = getelementptr half, ptr addrspace(1) %2, i64 %1441
  %1443 = sext i32 %37 to i64
  %1444 = getelementptr half, ptr addrspace(1) %1440, i64 %1443
  %1445 = sext i32 %38 to i64
  %1446 = getelementptr half, ptr addrspace(1) %1440, i64 %1445
  %1447 = sext i32 %39 to i64
  %1448 = getelementptr half, ptr addrspace(1) %1440, i64 %1447
  %1449 = sext i32 %40 to i64
  %1450 = getelementptr half, ptr addrspace(1) %1440, i64 %1449
  %1451 = sext i32 %41 to i64
  %1452 = getelementptr half, ptr addrspace(1) %1440, i64 %1451
  %1453 = sext i32 %42 to i64
  %1454 = getelementptr half, ptr addrspace(1) %1440, i64 %1453
  %1455 = sext i32 %35 to i64
  %1456 = getelementptr half, ptr addrspace(1) %1442, i64 %1455
  %1457 = sext i32 %36 to i64
  %1458 = getelementptr half, ptr addrspace(1) %1442, i64 %1457
  %1459 = getelementptr half, ptr addrspace(1) %1442, i64 %1443
  %1460 = getelementptr half, ptr addrspace(1) %1442, i64 %1445
  %1461 = getelementptr half, ptr addrspace(1) %1442, i64 %1447
  %1462 = getelementptr half, ptr addrspace(1) %1442, i64 %1449
  %1463 = getelementptr half, ptr addrspace(1) %1442, i64 %1451
  %1464 = getelementptr half, ptr addrspace(1) %1442, i64 %1453
  %1465 = fptrunc float %1428 to half
  %1466 = fptrunc float %1427 to half
  %1467 = fptrunc float %1426 to half
  %1468 = fptrunc float %1425 to half
  %1469 = fptrunc float %1424 to half
  %1470 = fptrunc float %1423 to half
  %1471 = fptrunc float %1422 to half
  %1472 = fptrunc float %1421 to half
  %1473 = fptrunc float %1420 to half
  %1474 = fptrunc float %1419 to half
  %1475 = fptrunc float %1418 to half
  %1476 = fptrunc float %1417 to half
  %1477 = fptrunc float %1416 to half
  %1478 = fptrunc float %1415 to half
  %1479 = fptrunc float %1414 to half
  %1480 = fptrunc float %1413 to half
  %1481 = fptrunc float %1412 to half
  %1482 = fptrunc float %1411 to half
  %1483 = fptrunc float %1410 to half
  %1484 = fptrunc float %1409 to half
  %1485 = fptrunc float %1408 to half
  %1486 = fptrunc float %1407 to half
  %1487 = fptrunc float %1406 to half
  %1488 = fptrunc float %1405 to half
  %1489 = fptrunc float %1404 to half
  %1490 = fptrunc float %1403 to half
  %1491 = fptrunc float %1402 to half
  %1492 = fptrunc float %1401 to half
  %1493 = fptrunc float %1400 to half
  %1494 = fptrunc float %1399 to half
  %1495 = fptrunc float %1398 to half
  %1496 = fptrunc float %1397 to half
  %1497 = fptrunc float %1396 to half
  %1498 = fptrunc float %1395 to half
  %1499 = fptrunc float %1394 to half
  %1500 = fptrunc float %1393 to half
  %1501 = fptrunc float %1392 to half
  %1502 = fptrunc float %1391 to half
  %1503 = fptrunc float %1390 to half
  %1504 = fptrunc float %1389 to half
  %1505 = fptrunc float %1388 to half
  %1506 = fptrunc float %1387 to half
  %1507 = fptrunc float %1386 to half
  %1508 = fptrunc float %1385 to half
  %1509 = fptrunc float %1384 to half
  %1510 = fptrunc float %1383 to half
  %1511 = fptrunc float %1382 to half
  %1512 = fptrunc float %1381 to half
  %1513 = fptrunc float %1380 to half
  %1514 = fptrunc float %1379 to half
  %1515 = fptrunc float %1378 to half
  %1516 = fptrunc float %1377 to half
  %1517 = fptrunc float %1376 to half
  %1518 = fptrunc float %1375 to half
  %1519 = fptrunc float %1374 to half
  %1520 = fptrunc float %1373 to half
  %1521 = icmp slt i32 %23, %3
  %1522 = icmp slt i32 %24, %3
  %1523 = icmp slt i32 %35, %4
  %1524 = icmp slt i32 %37, %4
  %1525 = icmp slt i32 %39, %4
  %1526 = icmp slt i32 %41, %4
  %1527 = and i1 %1521, %1523
  %1528 = and i1 %1521, %1524
  %1529 = and i1 %1521, %1525
  %1530 = and i1 %1521, %1526
  %1531 = and i1 %1522, %1523
  %1532 = and i1 %1522, %1524
  %1533 = and i1 %1522, %1525
  %1534 = and i1 %1522, %1526
  br i1 %1527, label %1535, label %.critedge

1535:                                             ; preds = %1372
  %1536 = fptrunc float %1436 to half
  %1537 = insertelement <4 x half> poison, half %1536, i64 0
  %1538 = fptrunc float %1435 to half
  %1539 = insertelement <4 x half> %1537, half %1538, i64 1
  %1540 = fptrunc float %1434 to half
  %1541 = insertelement <4 x half> %1539, half %1540, i64 2
  %1542 = fptrunc float %1433 to half
  %1543 = insertelement <4 x half> %1541, half %1542, i64 3
  %1544 = fptrunc float %1429 to half
  %1545 = fptrunc float %1430 to half
  %1546 = fptrunc float %1431 to half
  %1547 = fptrunc float %1432 to half
  %1548 = getelementptr half, ptr addrspace(1) %1440, i64 %1457
  %1549 = getelementptr half, ptr addrspace(1) %1440, i64 %1455
  store <4 x half> %1543, ptr addrspace(1) %1549, align 8
  %1550 = insertelement <4 x half> poison, half %1547, i64 0
  %1551 = insertelement <4 x half> %1550, half %1546, i64 1
  %1552 = insertelement <4 x half> %1551, half %1545, i64 2
  %1553 = insertelement <4 x half> %1552, half %1544, i64 3
  store <4 x half> %1553, ptr addrspace(1) %1548, align 8
  br label %.critedge

.critedge:                                        ; preds = %1372, %1535
  br i1 %1528, label %1554, label %.critedge2

1554:                                             ; preds = %.critedge
  %1555 = insertelement <4 x half> poison, half %1469, i64 0
  %1556 = insertelement <4 x half> %1555, half %1470, i64 1
  %1557 = insertelement <4 x half> %1556, half %1471, i64 2
  %1558 = insertelement <4 x half> %1557, half %1472, i64 3
  %1559 = insertelement <4 x half> poison, half %1465, i64 0
  %1560 = insertelement <4 x half> %1559, half %1466, i64 1
  %1561 = insertelement <4 x half> %1560, half %1467, i64 2
  %1562 = insertelement <4 x half> %1561, half %1468, i64 3
  store <4 x half> %1562, ptr addrspace(1) %1444, align 8
  store <4 x half> %1558, ptr addrspace(1) %1446, align 8
  br label %.critedge2

.critedge2:                                       ; preds = %.critedge, %1554
  br i1 %1529, label %1563, label %.critedge4

1563:                                             ; preds = %.critedge2
  %1564 = insertelement <4 x half> poison, half %1477, i64 0
  %1565 = insertelement <4 x half> %1564, half %1478, i64 1
  %1566 = insertelement <4 x half> %1565, half %1479, i64 2
  %1567 = insertelement <4 x half> %1566, half %1480, i64 3
  %1568 = insertelement <4 x half> poison, half %1473, i64 0
  %1569 = insertelement <4 x half> %1568, half %1474, i64 1
  %1570 = insertelement <4 x half> %1569, half %1475, i64 2
  %1571 = insertelement <4 x half> %1570, half %1476, i64 3
  store <4 x half> %1571, ptr addrspace(1) %1448, align 8
  store <4 x half> %1567, ptr addrspace(1) %1450, align 8
  br label %.critedge4

.critedge4:                                       ; preds = %.critedge2, %1563
  br i1 %1530, label %1572, label %.critedge6

1572:                                             ; preds = %.critedge4
  %1573 = insertelement <4 x half> poison, half %1485, i64 0
  %1574 = insertelement <4 x half> %1573, half %1486, i64 1
  %1575 = insertelement <4 x half> %1574, half %1487, i64 2
  %1576 = insertelement <4 x half> %1575, half %1488, i64 3
  %1577 = insertelement <4 x half> poison, half %1481, i64 0
  %1578 = insertelement <4 x half> %1577, half %1482, i64 1
  %1579 = insertelement <4 x half> %1578, half %1483, i64 2
  %1580 = insertelement <4 x half> %1579, half %1484, i64 3
  store <4 x half> %1580, ptr addrspace(1) %1452, align 8
  store <4 x half> %1576, ptr addrspace(1) %1454, align 8
  br label %.critedge6

.critedge6:                                       ; preds = %.critedge4, %1572
  br i1 %1531, label %1581, label %.critedge8

1581:                                             ; preds = %.critedge6
  %1582 = insertelement <4 x half> poison, half %1493, i64 0
  %1583 = insertelement <4 x half> %1582, half %1494, i64 1
  %1584 = insertelement <4 x half> %1583, half %1495, i64 2
  %1585 = insertelement <4 x half> %1584, half %1496, i64 3
  %1586 = insertelement <4 x half> poison, half %1489, i64 0
  %1587 = insertelement <4 x half> %1586, half %1490, i64 1
  %1588 = insertelement <4 x half> %1587, half %1491, i64 2
  %1589 = insertelement <4 x half> %1588, half %1492, i64 3
  store <4 x half> %1589, ptr addrspace(1) %1456, align 8
  store <4 x half> %1585, ptr addrspace(1) %1458, align 8
  br label %.critedge8

.critedge8:                                       ; preds = %.critedge6, %1581
  br i1 %1532, label %1590, label %.critedge10

1590:                                             ; preds = %.critedge8
  %1591 = insertelement <4 x half> poison, half %1501, i64 0
  %1592 = insertelement <4 x half> %1591, half %1502, i64 1
  %1593 = insertelement <4 x half> %1592, half %1503, i64 2
  %1594 = insertelement <4 x half> %1593, half %1504, i64 3
  %1595 = insertelement <4 x half> poison, half %1497, i64 0
  %1596 = insertelement <4 x half> %1595, half %1498, i64 1
  %1597 = insertelement <4 x half> %1596, half %1499, i64 2
  %1598 = insertelement <4 x half> %1597, half %1500, i64 3
  store <4 x half> %1598, ptr addrspace(1) %1459, align 8
  store <4 x half> %1594, ptr addrspace(1) %1460, align 8
  br label %.critedge10

.critedge10:                                      ; preds = %.critedge8, %1590
  br i1 %1533, label %1599, label %.critedge12

1599:                                             ; preds = %.critedge10
  %1600 = insertelement <4 x half> poison, half %1509, i64 0
  %1601 = insertelement <4 x half> %1600, half %1510, i64 1
  %1602 = insertelement <4 x half> %1601, half %1511, i64 2
  %1603 = insertelement <4 x half> %1602, half %1512, i64 3
  %1604 = insertelement <4 x half> poison, half %1505, i64 0
  %1605 = insertelement <4 x half> %1604, half %1506, i64 1
  %1606 = insertelement <4 x half> %1605, half %1507, i64 2
  %1607 = insertelement <4 x half> %1606, half %1508, i64 3
  store <4 x half> %1607, ptr addrspace(1) %1461, align 8
  store <4 x half> %1603, ptr addrspace(1) %1462, align 8
  br label %.critedge12

.critedge12:                                      ; preds = %.critedge10, %1599
  br i1 %1534, label %1608, label %.critedge14

1608:                                             ; preds = %.critedge12
  %1609 = insertelement <4 x half> poison, half %1517, i64 0
  %1610 = insertelement <4 x half> %1609, half %1518, i64 1
  %1611 = insertelement <4 x half> %1610, half %1519, i64 2
  %1612 = insertelement <4 x half> %1611, half %1520, i64 3
  %1613 = insertelement <4 x half> poison, half %1513, i64 0
  %1614 = insertelement <4 x half> %1613, half %1514, i64 1
  %1615 = insertelement <4 x half> %1614, half %1515, i64 2
  %1616 = insertelement <4 x half> %1615, half %1516, i64 3
  store <4 x half> %1616, ptr addrspace(1) %1463, align 8
  store <4 x half> %1612, ptr addrspace(1) %1464, align 8
  br label %.critedge14

.critedge14:                                      ; preds = %.critedge12, %1608
  ret void
}

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef i32 @llvm.amdgcn.workgroup.id.x() #1

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef range(i32 0, 1024) i32 @llvm.amdgcn.workitem.id.x() #1

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef i32 @llvm.amdgcn.workgroup.id.y() #1

; Function Attrs: mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.waitcnt(i32 immarg) #2

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.barrier() #3

; Function Attrs: convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none)
declare <16 x float> @llvm.amdgcn.mfma.f32.32x32x8f16(<4 x half>, <4 x half>, <16 x float>, i32 immarg, i32 immarg, i32 immarg) #4

; Function Attrs: mustprogress nocallback nofree nosync nounwind willreturn
declare void @llvm.amdgcn.s.setprio(i16 immarg) #5

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.sched.barrier(i32 immarg) #3

attributes #0 = { nofree norecurse nounwind "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,256" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workgroup-id-x" "amdgpu-no-workgroup-id-z" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #1 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #2 = { mustprogress nocallback nofree nounwind willreturn }
attributes #3 = { convergent mustprogress nocallback nofree nounwind willreturn }
attributes #4 = { convergent mustprogress nocallback nofree nosync nounwind willreturn memory(none) }
attributes #5 = { mustprogress nocallback nofree nosync nounwind willreturn }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
