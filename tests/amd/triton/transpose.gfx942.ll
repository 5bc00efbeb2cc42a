; {"entry": "transpose", "threads": 256, "sharedBytes": 16384, "constants": {"B": 64}}
; ModuleID = 'LLVMDialectModule'
source_filename = "LLVMDialectModule"
target datalayout = "e-p:64:64-p1:64:64-p2:32:32-p3:32:32-p4:64:64-p5:32:32-p6:32:32-p7:160:256:256:32-p8:128:128:128:48-p9:192:256:256:32-i64:64-v16:16-v24:32-v32:32-v48:64-v96:128-v192:256-v256:256-v512:512-v1024:1024-v2048:2048-n32:64-S32-A5-G1-ni:7:8:9"
target triple = "amdgcn-amd-amdhsa"

@global_smem = external local_unnamed_addr addrspace(3) global [0 x i8], align 16

; Function Attrs: mustprogress nofree norecurse nounwind willreturn
define amdgpu_kernel void @transpose(ptr addrspace(1) inreg readonly captures(none) %0, ptr addrspace(1) inreg writeonly captures(none) %1, i32 inreg %2, i32 inreg %3, ptr addrspace(1) inreg readnone captures(none) %4, ptr addrspace(1) inreg readnone captures(none) %5) local_unnamed_addr #0 {
  %7 = tail call i32 @llvm.amdgcn.workgroup.id.x()
  %8 = shl i32 %7, 6
  %9 = tail call i32 @llvm.amdgcn.workitem.id.x()
  %10 = lshr i32 %9, 4
  %11 = and i32 %10, 15
  %12 = or disjoint i32 %11, 16
  %13 = or disjoint i32 %11, 32
  %14 = or i32 %10, 48
  %15 = shl nuw nsw i32 %9, 2
  %16 = and i32 %15, 60
  %17 = or disjoint i32 %11, %8
  %18 = or disjoint i32 %12, %8
  %19 = or disjoint i32 %13, %8
  %20 = or disjoint i32 %14, %8
  %21 = or disjoint i32 %16, %8
  %22 = tail call i32 @llvm.amdgcn.workgroup.id.y()
  %23 = shl i32 %22, 6
  %24 = or disjoint i32 %16, %23
  %25 = or disjoint i32 %11, %23
  %26 = or disjoint i32 %12, %23
  %27 = or disjoint i32 %13, %23
  %28 = or disjoint i32 %14, %23
  %29 = icmp slt i32 %17, %2
  %30 = icmp slt i32 %18, %2
  %31 = icmp slt i32 %19, %2
  %32 = icmp slt i32 %20, %2
  %33 = icmp slt i32 %21, %2
  %34 = icmp slt i32 %24, %3
  %35 = icmp slt i32 %25, %3
  %36 = icmp slt i32 %26, %3
  %37 = icmp slt i32 %27, %3
  %38 = icmp slt i32 %28, %3
  %39 = and i1 %29, %34
  %40 = and i1 %30, %34
  %41 = and i1 %31, %34
  %42 = and i1 %32, %34
  %43 = and i1 %33, %35
  %44 = and i1 %33, %36
  %45 = and i1 %33, %37
  %46 = and i1 %33, %38
  %47 = mul i32 %2, %25
  %48 = mul i32 %26, %2
  %49 = mul i32 %27, %2
  %50 = mul i32 %2, %28
  %51 = sext i32 %47 to i64
  %52 = getelementptr float, ptr addrspace(1) %1, i64 %51
  %53 = sext i32 %48 to i64
  %54 = getelementptr float, ptr addrspace(1) %1, i64 %53
  %55 = sext i32 %49 to i64
  %56 = getelementptr float, ptr addrspace(1) %1, i64 %55
  %57 = sext i32 %50 to i64
  %58 = getelementptr float, ptr addrspace(1) %1, i64 %57
  %59 = sext i32 %21 to i64
  %60 = getelementptr float, ptr addrspace(1) %52, i64 %59
  %61 = getelementptr float, ptr addrspace(1) %54, i64 %59
  %62 = getelementptr float, ptr addrspace(1) %56, i64 %59
  %63 = getelementptr float, ptr addrspace(1) %58, i64 %59
  %64 = mul i32 %3, %18
  %65 = mul i32 %3, %19
  %66 = mul i32 %3, %20
  %67 = sext i32 %64 to i64
  %68 = getelementptr float, ptr addrspace(1) %0, i64 %67
  %69 = sext i32 %65 to i64
  %70 = getelementptr float, ptr addrspace(1) %0, i64 %69
  %71 = sext i32 %66 to i64
  %72 = getelementptr float, ptr addrspace(1) %0, i64 %71
  %73 = sext i32 %24 to i64
  %74 = getelementptr float, ptr addrspace(1) %68, i64 %73
  %75 = getelementptr float, ptr addrspace(1) %70, i64 %73
  %76 = getelementptr float, ptr addrspace(1) %72, i64 %73
  br i1 %39, label %77, label %83

77:                                               ; preds = %6
  %78 = mul i32 %3, %17
  %79 = sext i32 %78 to i64
  %80 = getelementptr float, ptr addrspace(1) %0, i64 %79
  %81 = getelementptr float, ptr addrspace(1) %80, i64 %73
  %82 = load <4 x float>, ptr addrspace(1) %81, align 16
  br label %83

83:                                               ; preds = %77, %6
  %84 = phi <4 x float> [ %82, %77 ], [ zeroinitializer, %6 ]
  br i1 %40, label %85, label %87

85:                                               ; preds = %83
  %86 = load <4 x float>, ptr addrspace(1) %74, align 16
  br label %87

87:                                               ; preds = %85, %83
  %88 = phi <4 x float> [ %86, %85 ], [ zeroinitializer, %83 ]
  br i1 %41, label %89, label %91

89:                                               ; preds = %87
  %90 = load <4 x float>, ptr addrspace(1) %75, align 16
  br label %91

91:                                               ; preds = %89, %87
  %92 = phi <4 x float> [ %90, %89 ], [ zeroinitializer, %87 ]
  br i1 %42, label %93, label %95

93:                                               ; preds = %91
  %94 = load <4 x float>, ptr addrspace(1) %76, align 16
  br label %95

95:                                               ; preds = %93, %91
  %96 = phi <4 x float> [ %94, %93 ], [ zeroinitializer, %91 ]
  %97 = shl nuw nsw i32 %9, 5
  %98 = and i32 %97, 96
  %99 = and i32 %9, 12
  %100 = shl nuw nsw i32 %9, 8
  %101 = and i32 %100, 4096
  %102 = and i32 %9, 32
  %103 = icmp eq i32 %102, 0
  %104 = select i1 %103, i32 0, i32 144
  %105 = shl nuw nsw i32 %9, 7
  %106 = and i32 %105, 8192
  %107 = lshr i32 %9, 3
  %108 = and i32 %107, 16
  %109 = xor i32 %104, %108
  %110 = or disjoint i32 %106, %99
  %111 = or disjoint i32 %110, %101
  %112 = or disjoint i32 %111, %98
  %113 = or disjoint i32 %112, %109
  %114 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %113
  %115 = shufflevector <4 x float> %84, <4 x float> poison, <1 x i32> zeroinitializer
  store <1 x float> %115, ptr addrspace(3) %114, align 4
  %116 = xor i32 %113, 1028
  %117 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %116
  %118 = shufflevector <4 x float> %84, <4 x float> poison, <1 x i32> <i32 1>
  store <1 x float> %118, ptr addrspace(3) %117, align 4
  %119 = xor i32 %113, 2056
  %120 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %119
  %121 = shufflevector <4 x float> %84, <4 x float> poison, <1 x i32> <i32 2>
  store <1 x float> %121, ptr addrspace(3) %120, align 4
  %122 = xor i32 %113, 3084
  %123 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %122
  %124 = shufflevector <4 x float> %84, <4 x float> poison, <1 x i32> <i32 3>
  store <1 x float> %124, ptr addrspace(3) %123, align 4
  %125 = xor i32 %113, 288
  %126 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %125
  %127 = shufflevector <4 x float> %88, <4 x float> poison, <1 x i32> zeroinitializer
  store <1 x float> %127, ptr addrspace(3) %126, align 4
  %128 = xor i32 %113, 1316
  %129 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %128
  %130 = shufflevector <4 x float> %88, <4 x float> poison, <1 x i32> <i32 1>
  store <1 x float> %130, ptr addrspace(3) %129, align 4
  %131 = xor i32 %113, 2344
  %132 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %131
  %133 = shufflevector <4 x float> %88, <4 x float> poison, <1 x i32> <i32 2>
  store <1 x float> %133, ptr addrspace(3) %132, align 4
  %134 = xor i32 %113, 3372
  %135 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %134
  %136 = shufflevector <4 x float> %88, <4 x float> poison, <1 x i32> <i32 3>
  store <1 x float> %136, ptr addrspace(3) %135, align 4
  %137 = xor i32 %113, 576
  %138 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %137
  %139 = shufflevector <4 x float> %92, <4 x float> poison, <1 x i32> zeroinitializer
  store <1 x float> %139, ptr addrspace(3) %138, align 4
  %140 = xor i32 %113, 1604
  %141 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %140
  %142 = shufflevector <4 x float> %92, <4 x float> poison, <1 x i32> <i32 1>
  store <1 x float> %142, ptr addrspace(3) %141, align 4
  %143 = xor i32 %113, 2632
  %144 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %143
  %145 = shufflevector <4 x float> %92, <4 x float> poison, <1 x i32> <i32 2>
  store <1 x float> %145, ptr addrspace(3) %144, align 4
  %146 = xor i32 %113, 3660
  %147 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %146
  %148 = shufflevector <4 x float> %92, <4 x float> poison, <1 x i32> <i32 3>
  store <1 x float> %148, ptr addrspace(3) %147, align 4
  %149 = xor i32 %113, 864
  %150 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %149
  %151 = shufflevector <4 x float> %96, <4 x float> poison, <1 x i32> zeroinitializer
  store <1 x float> %151, ptr addrspace(3) %150, align 4
  %152 = xor i32 %113, 1892
  %153 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %152
  %154 = shufflevector <4 x float> %96, <4 x float> poison, <1 x i32> <i32 1>
  store <1 x float> %154, ptr addrspace(3) %153, align 4
  %155 = xor i32 %113, 2920
  %156 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %155
  %157 = shufflevector <4 x float> %96, <4 x float> poison, <1 x i32> <i32 2>
  store <1 x float> %157, ptr addrspace(3) %156, align 4
  %158 = xor i32 %113, 3948
  %159 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %158
  %160 = shufflevector <4 x float> %96, <4 x float> poison, <1 x i32> <i32 3>
  store <1 x float> %160, ptr addrspace(3) %159, align 4
  fence syncscope("workgroup") release
  tail call void @llvm.amdgcn.s.barrier()
  fence syncscope("workgroup") acquire
  %161 = shl nuw nsw i32 %9, 6
  %162 = and i32 %161, 3840
  %163 = shl nuw nsw i32 %9, 3
  %164 = and i32 %163, 112
  %165 = lshr i32 %9, 1
  %166 = and i32 %165, 96
  %167 = lshr i32 %9, 2
  %168 = and i32 %167, 12
  %169 = shl nuw nsw i32 %9, 13
  %170 = and i32 %169, 8192
  %171 = or disjoint i32 %162, %164
  %172 = or disjoint i32 %166, %168
  %173 = xor i32 %171, %172
  %174 = or disjoint i32 %173, %170
  %175 = xor i32 %174, 4
  %176 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %175
  %177 = load <1 x float>, ptr addrspace(3) %176, align 4
  %178 = getelementptr inbounds nuw i8, ptr addrspace(3) %176, i32 4096
  %179 = load <1 x float>, ptr addrspace(3) %178, align 4
  %180 = xor i32 %174, 148
  %181 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %180
  %182 = load <1 x float>, ptr addrspace(3) %181, align 4
  %183 = getelementptr inbounds nuw i8, ptr addrspace(3) %181, i32 4096
  %184 = load <1 x float>, ptr addrspace(3) %183, align 4
  %185 = xor i32 %174, 8
  %186 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %185
  %187 = load <1 x float>, ptr addrspace(3) %186, align 4
  %188 = getelementptr inbounds nuw i8, ptr addrspace(3) %186, i32 4096
  %189 = load <1 x float>, ptr addrspace(3) %188, align 4
  %190 = xor i32 %174, 152
  %191 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %190
  %192 = load <1 x float>, ptr addrspace(3) %191, align 4
  %193 = getelementptr inbounds nuw i8, ptr addrspace(3) %191, i32 4096
  %194 = load <1 x float>, ptr addrspace(3) %193, align 4
  %195 = xor i32 %174, 12
  %196 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %195
  %197 = load <1 x float>, ptr addrspace(3) %196, align 4
  %198 = getelementptr inbounds nuw i8, ptr addrspace(3) %196, i32 4096
  %199 = load <1 x float>, ptr addrspace(3) %198, align 4
  %200 = xor i32 %174, 156
  %201 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %200
  %202 = load <1 x float>, ptr addrspace(3) %201, align 4
  %203 = getelementptr inbounds nuw i8, ptr addrspace(3) %201, i32 4096
  %204 = load <1 x float>, ptr addrspace(3) %203, align 4
  br i1 %43, label %205, label %220

205:                                              ; preds = %95
  %206 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %174
  %207 = load <1 x float>, ptr addrspace(3) %206, align 4
  %208 = getelementptr inbounds nuw i8, ptr addrspace(3) %206, i32 4096
  %209 = load <1 x float>, ptr addrspace(3) %208, align 4
  %210 = shufflevector <1 x float> %207, <1 x float> %209, <4 x i32> <i32 0, i32 1, i32 poison, i32 poison>
  %211 = xor i32 %174, 144
  %212 = getelementptr inbounds nuw i8, ptr addrspace(3) @global_smem, i32 %211
  %213 = load <1 x float>, ptr addrspace(3) %212, align 4
  %214 = shufflevector <1 x float> %213, <1 x float> poison, <4 x i32> <i32 0, i32 poison, i32 poison, i32 poison>
  %215 = shufflevector <4 x float> %210, <4 x float> %214, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %216 = getelementptr inbounds nuw i8, ptr addrspace(3) %212, i32 4096
  %217 = load <1 x float>, ptr addrspace(3) %216, align 4
  %218 = shufflevector <1 x float> %217, <1 x float> poison, <4 x i32> <i32 0, i32 poison, i32 poison, i32 poison>
  %219 = shufflevector <4 x float> %215, <4 x float> %218, <4 x i32> <i32 0, i32 1, i32 2, i32 4>
  store <4 x float> %219, ptr addrspace(1) %60, align 16
  br label %220

220:                                              ; preds = %205, %95
  br i1 %44, label %221, label %227

221:                                              ; preds = %220
  %222 = shufflevector <1 x float> %177, <1 x float> %179, <4 x i32> <i32 0, i32 1, i32 poison, i32 poison>
  %223 = shufflevector <1 x float> %182, <1 x float> poison, <4 x i32> <i32 0, i32 poison, i32 poison, i32 poison>
  %224 = shufflevector <4 x float> %222, <4 x float> %223, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %225 = shufflevector <1 x float> %184, <1 x float> poison, <4 x i32> <i32 0, i32 poison, i32 poison, i32 poison>
  %226 = shufflevector <4 x float> %224, <4 x float> %225, <4 x i32> <i32 0, i32 1, i32 2, i32 4>
  store <4 x float> %226, ptr addrspace(1) %61, align 16
  br label %227

227:                                              ; preds = %221, %220
  br i1 %45, label %228, label %234

228:                                              ; preds = %227
  %229 = shufflevector <1 x float> %187, <1 x float> %189, <4 x i32> <i32 0, i32 1, i32 poison, i32 poison>
  %230 = shufflevector <1 x float> %192, <1 x float> poison, <4 x i32> <i32 0, i32 poison, i32 poison, i32 poison>
  %231 = shufflevector <4 x float> %229, <4 x float> %230, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %232 = shufflevector <1 x float> %194, <1 x float> poison, <4 x i32> <i32 0, i32 poison, i32 poison, i32 poison>
  %233 = shufflevector <4 x float> %231, <4 x float> %232, <4 x i32> <i32 0, i32 1, i32 2, i32 4>
  store <4 x float> %233, ptr addrspace(1) %62, align 16
  br label %234

234:                                              ; preds = %228, %227
  br i1 %46, label %235, label %241

235:                                              ; preds = %234
  %236 = shufflevector <1 x float> %197, <1 x float> %199, <4 x i32> <i32 0, i32 1, i32 poison, i32 poison>
  %237 = shufflevector <1 x float> %202, <1 x float> poison, <4 x i32> <i32 0, i32 poison, i32 poison, i32 poison>
  %238 = shufflevector <4 x float> %236, <4 x float> %237, <4 x i32> <i32 0, i32 1, i32 4, i32 poison>
  %239 = shufflevector <1 x float> %204, <1 x float> poison, <4 x i32> <i32 0, i32 poison, i32 poison, i32 poison>
  %240 = shufflevector <4 x float> %238, <4 x float> %239, <4 x i32> <i32 0, i32 1, i32 2, i32 4>
  store <4 x float> %240, ptr addrspace(1) %63, align 16
  br label %241

241:                                              ; preds = %235, %234
  ret void
}

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef i32 @llvm.amdgcn.workgroup.id.x() #1

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef range(i32 0, 1024) i32 @llvm.amdgcn.workitem.id.x() #1

; Function Attrs: mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none)
declare noundef i32 @llvm.amdgcn.workgroup.id.y() #1

; Function Attrs: convergent mustprogress nocallback nofree nounwind willreturn
declare void @llvm.amdgcn.s.barrier() #2

attributes #0 = { mustprogress nofree norecurse nounwind willreturn "amdgpu-agpr-alloc"="0" "amdgpu-flat-work-group-size"="1,256" "amdgpu-no-cluster-id-x" "amdgpu-no-cluster-id-y" "amdgpu-no-cluster-id-z" "amdgpu-no-completion-action" "amdgpu-no-default-queue" "amdgpu-no-dispatch-id" "amdgpu-no-dispatch-ptr" "amdgpu-no-flat-scratch-init" "amdgpu-no-heap-ptr" "amdgpu-no-hostcall-ptr" "amdgpu-no-implicitarg-ptr" "amdgpu-no-lds-kernel-id" "amdgpu-no-multigrid-sync-arg" "amdgpu-no-queue-ptr" "amdgpu-no-workgroup-id-x" "amdgpu-no-workgroup-id-z" "amdgpu-no-workitem-id-x" "amdgpu-no-workitem-id-y" "amdgpu-no-workitem-id-z" "amdgpu-waves-per-eu"="0, 0" "denormal-fp-math-f32"="ieee" "uniform-work-group-size"="true" }
attributes #1 = { mustprogress nocallback nofree nosync nounwind speculatable willreturn memory(none) }
attributes #2 = { convergent mustprogress nocallback nofree nounwind willreturn }

!llvm.module.flags = !{!0, !1}

!0 = !{i32 2, !"Debug Info Version", i32 3}
!1 = !{i32 1, !"amdhsa_code_object_version", i32 500}
