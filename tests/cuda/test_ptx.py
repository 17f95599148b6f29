"""Tests that the executor of PTX computes what NumPy does, refuses unknown code, and finds planted faults."""

import math

import numpy as np
import pytest
from ptx.program import KernelFault, Program
from ptx.translation import UnknownPtx, translate

from lnrreg.cuda.library import cuda, types

THREADS, f32 = 64, np.float32


def ptx_of(function, *dtypes):
    pointers = tuple(types.CPointer(getattr(types, np.dtype(dtype).name)) for dtype in dtypes)
    return cuda.compile_ptx(function, pointers, cc=(7, 5))[0]


def run(function, *arrays, blocks=1, backwards=False, edit=lambda ptx: ptx):
    program = Program(edit(ptx_of(function, *(array.dtype for array in arrays))))
    parameters = [array.ctypes.data.to_bytes(8, "little") for array in arrays]
    extents = [(array.ctypes.data, array.nbytes, array.itemsize) for array in arrays]
    program.run((blocks, 1, 1), (THREADS, 1, 1), parameters, extents, backwards=backwards)
    return arrays[-1]


def integer_arithmetic(first, second, out):
    a, b, at = first[cuda.threadIdx.x], second[cuda.threadIdx.x], 10 * cuda.threadIdx.x
    out[at], out[at + 1], out[at + 2], out[at + 3], out[at + 4] = a * b, a // b, a % b, a >> (b & 31), a // 7
    out[at + 5], out[at + 6], out[at + 7], out[at + 8] = min(a, b), abs(a - b), np.int8(a), a >> 3 & 0x7F
    out[at + 9] = np.int64(np.uint32(a) // np.uint32(b))


def test_integer_arithmetic_matches_numpy():
    a, b = np.random.default_rng(0).integers(-(2**31), 2**31, (2, THREADS)) >> np.arange(THREADS) % 28
    b[b == 0] = 3
    expected = a * b, a // b, a % b, a >> (b & 31), a // 7, np.minimum(a, b), abs(a - b), a.astype("i1"), a >> 3 & 0x7F
    result = run(integer_arithmetic, a.astype("i4"), b.astype("i4"), np.empty((THREADS, 10), "i8"))
    np.testing.assert_array_equal(result.T, [*expected, a.astype("u4") // b.astype("u4")])


def float_arithmetic(first, second, out):
    a, b, at = first[cuda.threadIdx.x], second[cuda.threadIdx.x], 8 * cuda.threadIdx.x
    out[at], out[at + 1], out[at + 2], out[at + 3] = a * b + a, a / b, math.sqrt(abs(a)), math.floor(a)
    out[at + 4], out[at + 5], out[at + 6] = math.pow(abs(a), b), max(a, b), f32(1) if a < b else f32(2)
    out[at + 7] = np.int32(a * f32(1e9))


def test_float_arithmetic_matches_numpy_and_conversions_saturate():
    a, b = np.random.default_rng(0).normal(0, 3, (2, THREADS)).astype(f32)
    b[0] = np.nan
    expected = a * b + a, a / b, abs(a) ** 0.5, np.floor(a), abs(a) ** b, np.fmax(a, b), np.where(a < b, 1, 2)
    result = run(float_arithmetic, a, b, np.empty((THREADS, 8), f32))
    np.testing.assert_allclose(result.T, [*expected, (a * 1e9).clip(-(2**31), 2**31)], rtol=3e-6, atol=1e-6)


def mirrored_sums(values, out):
    tile, own = cuda.shared.array(THREADS, f32), cuda.threadIdx.x
    tile[own] = values[own]
    cuda.syncthreads()
    total = tile[THREADS - 1 - own]
    for step in range(4):
        total += cuda.shfl_xor_sync(0xFFFF << (own & 16), total, 1 << step)
    out[cuda.blockIdx.x * THREADS + own] = total


@pytest.mark.parametrize("backwards", [False, True])
def test_threads_exchange_values_through_shared_memory_and_shuffles(backwards):
    values = np.arange(THREADS, dtype=f32) ** 2
    result = run(mirrored_sums, values, np.empty((2, THREADS), f32), blocks=2, backwards=backwards)
    np.testing.assert_array_equal(result, [values[::-1].reshape(-1, 16).sum(axis=1).repeat(16)] * 2)


def swap_in_pairs(out):
    own = cuda.threadIdx.x
    out[own] = own
    cuda.syncwarp(0xFFFF << (own & 16))
    out[THREADS + own] = out[own ^ 1]


def test_a_warp_barrier_orders_its_own_lanes_and_nothing_else_does():
    out = np.empty(2 * THREADS, "i4")
    np.testing.assert_array_equal(run(swap_in_pairs, out)[THREADS:], np.arange(THREADS) ^ 1)
    with pytest.raises(KernelFault, match="data race"):
        run(swap_in_pairs, out, edit=lambda ptx: ptx.replace("bar.warp.sync", "// "))


def past_the_end(out):
    out[cuda.threadIdx.x + 1] = 0


def before_the_start(out):
    out[cuda.threadIdx.x] = out[cuda.threadIdx.x - 1] if cuda.threadIdx.x == 0 else 0


def past_a_shared_array(out):
    first, second = cuda.shared.array(THREADS, f32), cuda.shared.array(THREADS, f32)
    first[cuda.threadIdx.x + 1] = second[cuda.threadIdx.x] = 1
    cuda.syncthreads()
    out[cuda.threadIdx.x] = first[1] + second[1]


def two_writers(out):
    out[cuda.threadIdx.x // 2] = cuda.threadIdx.x


def across_blocks(out):
    out[cuda.threadIdx.x] = cuda.blockIdx.x
    cuda.syncthreads()


def written_after_a_read(out):
    value = out[0]
    if cuda.threadIdx.x == THREADS - 1:
        out[0] = value + 1
    elif value > 9:
        out[cuda.threadIdx.x] = value


def across_two_groups(out):
    out[cuda.threadIdx.x] = 1
    cuda.syncwarp(0xFFFF << (cuda.threadIdx.x & 16))
    if out[cuda.threadIdx.x ^ 16] > 9:
        out[cuda.threadIdx.x] = 2


def half_a_tile(out):
    tile = cuda.shared.array(THREADS, f32)
    if cuda.threadIdx.x < THREADS // 2:
        tile[cuda.threadIdx.x] = out[cuda.threadIdx.x]
    cuda.syncthreads()
    out[cuda.threadIdx.x] = tile[THREADS - 1 - cuda.threadIdx.x]


def a_barrier_in_a_branch(out):
    if cuda.threadIdx.x > 0:
        cuda.syncthreads()
    out[cuda.threadIdx.x] = 0


def a_shuffle_in_a_branch(out):
    if cuda.threadIdx.x > 0:
        out[cuda.threadIdx.x] = cuda.shfl_xor_sync(-1, f32(1), 1)


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(
    ("function", "fault"),
    [
        *((function, "stray address") for function in (past_the_end, before_the_start, past_a_shared_array)),
        *(
            (function, "data race")
            for function in (two_writers, across_blocks, written_after_a_read, across_two_groups)
        ),
        (half_a_tile, "unset shared memory"),
        *((function, "not all threads reach") for function in (a_barrier_in_a_branch, a_shuffle_in_a_branch)),
    ],
)
def test_a_planted_fault_is_found_in_either_order_of_the_threads(function, fault, backwards):
    with pytest.raises(KernelFault, match=fault):
        run(function, np.zeros(THREADS, f32), blocks=1 + (function is across_blocks), backwards=backwards)


def test_only_an_aligned_barrier_must_be_reached_in_one_place():
    def in_both_branches(barrier):
        arms = f"@odd bra ODD;\n{barrier} 0;\nret;\nODD:\n{barrier} 0;\nret;"
        return lambda ptx: ptx.replace("ret;", f".reg .pred odd;\nsetp.eq.u32 odd, %tid.x, 1;\n{arms}")

    run(past_the_end, np.zeros(THREADS + 1, f32), edit=in_both_branches("barrier.sync"))
    with pytest.raises(KernelFault, match="not all threads reach"):
        run(past_the_end, np.zeros(THREADS + 1, f32), edit=in_both_branches("bar.sync"))


def test_a_misaligned_address_is_found():
    with pytest.raises(KernelFault, match="misaligned"):
        run(two_writers, np.zeros(4 * THREADS + 1, "u1")[1:].view(f32))


@pytest.mark.parametrize(
    "text",
    [
        "popc.b32 %r1, %r1",
        "add.rz.f32 %f1, %f1, %f1",
        "mov.u32 %r1, %clock",
        "ld.volatile.u32 %r1, [%rd1]",
        "bar.sync 1",
        ".func f",
    ],
)
def test_unknown_code_is_refused_by_its_line(text):
    with pytest.raises(UnknownPtx, match=r"line \d+: " + text[:3]):
        translate(ptx_of(two_writers, f32).replace("ret;", f"{text};\nret;"))
