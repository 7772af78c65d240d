"""The most arithmetic that one core can do in float32: a loop of multiply-adds that never touches memory."""

import ctypes
import time

import llvmlite.binding as llvm

ROUNDS = 20_000_000
SUMS = 12  # independent ones, enough to fill every pipeline and few enough to stay in registers


def measure_peak_flops() -> float:
    """Operations a second, with the widest vectors that the processor has. No matrix product can do more."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = llvm.get_host_cpu_features()
    lanes = 4
    if features.get("avx"):
        lanes = 8
    if features.get("avx512f"):
        lanes = 16
    sums = SUMS if features.get("sse2") else 2 * SUMS  # ARM has twice the registers, and more pipelines

    target = llvm.Target.from_default_triple()
    machine = target.create_target_machine(cpu=llvm.get_host_cpu_name(), features=features.flatten(), opt=3)
    with llvm.create_mcjit_compiler(llvm.parse_assembly(_write_loop(lanes, sums)), machine) as engine:
        engine.finalize_object()
        loop = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address("loop"))
        numbers = (ctypes.c_float * (lanes * (sums + 1)))()
        seconds = []
        for _ in range(10):
            started = time.process_time()
            loop(numbers)
            seconds.append(time.process_time() - started)
    return 2 * lanes * sums * ROUNDS / min(seconds)


def _write_loop(lanes: int, sums: int) -> str:
    """LLVM's assembly for: repeat `sum = factor * factor + sum` for each of the sums."""
    vector = f"<{lanes} x float>"
    multiply_add = f"@llvm.fmuladd.v{lanes}f32"
    terms = f"{vector} %factor, {vector} %factor, {vector} %sum#"

    def for_each_sum(line: str) -> str:
        return "\n".join(line.replace("#", str(place + 1)) for place in range(sums))

    return f"""
        declare {vector} {multiply_add}({vector}, {vector}, {vector})
        define void @loop(ptr %numbers) {{
        start:
            %factor = load {vector}, ptr %numbers, align 4
            {for_each_sum(f"%place# = getelementptr {vector}, ptr %numbers, i32 #")}
            {for_each_sum(f"%first# = load {vector}, ptr %place#, align 4")}
            br label %again
        again:
            %round = phi i32 [0, %start], [%next, %again]
            {for_each_sum(f"%sum# = phi {vector} [%first#, %start], [%new#, %again]")}
            {for_each_sum(f"%new# = call {vector} {multiply_add}({terms})")}
            %next = add i32 %round, 1
            %more = icmp ult i32 %next, {ROUNDS}
            br i1 %more, label %again, label %end
        end:
            {for_each_sum(f"store {vector} %new#, ptr %place#, align 4")}
            ret void
        }}
    """
