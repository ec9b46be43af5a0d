"""Machine code that gives a kernel the default floating-point state, and puts the caller's back.

The default is to round to nearest, to keep denormals and to trap on nothing.
"""

#: ``i64 ()``: sets the default, and returns the state that it found, or UNKNOWN.
ENTER = "lic_enter_floats"
#: ``void (i64)``: sets the state that it is given.
LEAVE = "lic_leave_floats"
UNKNOWN = -1

_DEFAULT_MXCSR = 0x1F80
_X86_64 = f"""
declare void @llvm.x86.sse.stmxcsr(i8*)
declare void @llvm.x86.sse.ldmxcsr(i8*)

define i64 @{ENTER}() nounwind {{
  %slot = alloca i32
  %address = bitcast i32* %slot to i8*
  call void @llvm.x86.sse.stmxcsr(i8* %address)
  %found = load i32, i32* %slot
  call void @{LEAVE}(i64 {_DEFAULT_MXCSR})
  %state = zext i32 %found to i64
  ret i64 %state
}}

define void @{LEAVE}(i64 %state) nounwind {{
  %slot = alloca i32
  %address = bitcast i32* %slot to i8*
  %wanted = trunc i64 %state to i32
  store i32 %wanted, i32* %slot
  call void @llvm.x86.sse.ldmxcsr(i8* %address)
  ret void
}}
"""

_AARCH64 = f"""
declare i64 @llvm.aarch64.get.fpcr()
declare void @llvm.aarch64.set.fpcr(i64)

define i64 @{ENTER}() nounwind {{
  %state = call i64 @llvm.aarch64.get.fpcr()
  call void @llvm.aarch64.set.fpcr(i64 0)
  ret i64 %state
}}

define void @{LEAVE}(i64 %state) nounwind {{
  call void @llvm.aarch64.set.fpcr(i64 %state)
  ret void
}}
"""

#: There no call is direct, so Python has set the state through the C library.
_ELSEWHERE = f"""
define i64 @{ENTER}() nounwind {{
  ret i64 {UNKNOWN}
}}

define void @{LEAVE}(i64 %state) nounwind {{
  ret void
}}
"""


def definitions(triple: str) -> str:
    """Both functions for a target, in LLVM's language."""
    known = {"x86_64": _X86_64, "aarch64": _AARCH64, "arm64": _AARCH64}
    return known.get(triple.partition("-")[0], _ELSEWHERE)
