"""Takes the place of NVIDIA's driver library. All above it is real: the bindings, numba-cuda and the assembler.

Its device memory is the host's, and a launch executes the PTX from which the loaded binary was assembled. Like a GPU it
only queues its work, and does none before the host waits for it. So a result that is read too early is garbage.
Installing it cannot be undone, so it needs a process of its own.
"""

import collections
import ctypes
import functools
import math
import os
import subprocess
import sys
import threading
import time
from ctypes import c_char_p, c_int, c_uint, c_uint64
from pathlib import Path

import numpy as np
from ptx.native import library
from ptx.program import KernelFault, Program

SUCCESS, OUT_OF_MEMORY, NOT_SUPPORTED, UNKNOWN = 0, 2, 801, 999
CONTEXT, MOST_BLOCKS = 1, (2**31 - 1, 65535, 65535)
_MAJOR, _MINOR = 75, 76  # These are the driver's numbers for the attributes of the compute capability.
# The bindings find every function of the driver through this one.
_ENTRY_POINT = """
void *(*look_up)(const char *);
int cuGetProcAddress_v2(const char *name, void **function) { *function = look_up(name); return 0; }
"""


def run_python(code, **environment):
    """Return all that `code` prints, in a process that can import the tests' modules."""
    here = Path(__file__).parent
    environment = (
        os.environ | environment | {"PYTHONPATH": os.pathsep.join(map(str, (here, here.parent, here.parents[1])))}
    )
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout + done.stderr


def takes(*kinds):
    """Return a decorator that gives a method the C types of the driver's function. Pointers count as 64-bit numbers."""

    def decorate(method):
        method.kinds = kinds
        return method

    return decorate


def _put(address, kind, value):
    kind.from_address(address).value = value


def _arrays_of(kind, words):
    """Yield the address, the bytes and the item size of each array among packed arguments of that `kind`."""
    if hasattr(kind, "items"):
        for item in kind.items:
            yield from _arrays_of(item, words)
    else:
        address, *sides = (int.from_bytes(next(words), "little") for _ in range(1 + kind.ndim))
        if sides:
            yield address, math.prod(sides) * np.dtype(kind.dtype).itemsize, np.dtype(kind.dtype).itemsize


class FakeDriver:
    """The driver's functions as methods of the same names, with the state that tests inspect.

    `checked` is as for `Program`. `capacity` is the device's memory in bytes, and `backwards` reverses the order in
    which blocks and threads are run.
    """

    def __init__(self, capability=(8, 6), *, checked=True):
        self.capability, self.checked, self.capacity, self.backwards = capability, checked, 8 << 30, False
        # These are the number of calls of each function so far, and the seconds spent inside all of them.
        self.calls, self.seconds = collections.Counter(), 0.0
        # Blocks of memory are kept by their address, and the times of events by their handle.
        self.device_memory, self.pinned_memory, self.events = {}, {}, {}
        # These are the (kernel, kinds, binary) of each build, the loaded functions by their handle, and the kernels
        # that have been executed.
        self.built, self.functions, self.launched = [], [None], set()
        self.queue, self._working, self.contexts = [], threading.RLock(), collections.defaultdict(list)

    def install(self):
        """Load a library under the name of NVIDIA's that forwards every call to this object, and return the object."""
        shim = library(_ENTRY_POINT, "-Wl,-soname,libcuda.so.1")
        self._look_up = ctypes.CFUNCTYPE(c_uint64, c_char_p)(self._function)
        ctypes.c_void_p.in_dll(shim, "look_up").value = ctypes.cast(self._look_up, ctypes.c_void_p).value
        from lnrreg.cuda import launches

        build = launches.build

        def build_and_record(kernel, kinds, *rest):
            self.built.append((kernel, kinds, binary := build(kernel, kinds, *rest)))
            return binary

        launches.build = build_and_record
        return self

    def _function(self, name):
        """Return the address of a C callback for the driver's function `name`, which counts and times its calls."""
        method = getattr(self, name.decode(), None)

        def call(*arguments):
            start = time.perf_counter()
            self.calls[name.decode()] += 1
            try:
                return (method(*arguments) or SUCCESS) if method else NOT_SUPPORTED
            except Exception:  # Nothing can be raised through C, so the cause is printed.
                sys.excepthook(*sys.exc_info())
                return UNKNOWN
            finally:
                self.seconds += time.perf_counter() - start

        callback = ctypes.CFUNCTYPE(c_int, *getattr(method, "kinds", ()))(call)
        # Keep the callback for ever, since the bindings may call it while Python shuts down.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(callback))
        return ctypes.cast(callback, ctypes.c_void_p).value

    # The device and its context

    @property
    def _stack(self):
        """The calling thread's stack of contexts."""
        return self.contexts[threading.get_ident()]

    @takes(c_uint)
    def cuInit(self, _flags):
        pass

    @takes(c_uint64)
    def cuDriverGetVersion(self, version):
        _put(version, c_int, 13000)

    @takes(c_uint64)
    def cuDeviceGetCount(self, count):
        _put(count, c_int, 1)

    @takes(c_uint64, c_int)
    def cuDeviceGet(self, device, number):
        _put(device, c_int, number)

    @takes(c_uint64, c_int, c_int)
    def cuDeviceGetName(self, name, _length, _device):
        ctypes.memmove(name, b"fake driver\0", 12)

    @takes(c_uint64, c_int)
    def cuDeviceGetUuid(self, uuid, _device):
        ctypes.memset(uuid, 0, 16)

    @takes(c_uint64, c_int, c_int)
    def cuDeviceGetAttribute(self, value, attribute, _device):
        _put(value, c_int, {_MAJOR: self.capability[0], _MINOR: self.capability[1]}.get(attribute, 0))

    @takes(c_uint64, c_int)
    def cuDevicePrimaryCtxRetain(self, context, _device):
        _put(context, c_uint64, CONTEXT)

    @takes(c_int)
    def cuDevicePrimaryCtxRelease(self, _device):
        pass

    @takes(c_uint64)
    def cuCtxGetCurrent(self, context):
        _put(context, c_uint64, self._stack[-1] if self._stack else 0)

    @takes(c_uint64)
    def cuCtxSetCurrent(self, context):
        self._stack[-1:] = [context]

    @takes(c_uint64)
    def cuCtxPushCurrent(self, context):
        self._stack.append(context)

    @takes(c_uint64)
    def cuCtxPopCurrent(self, context):
        _put(context, c_uint64, self._stack.pop())

    @takes(c_uint64)
    def cuCtxGetDevice(self, device):
        _put(device, c_int, 0)

    # Memory

    def _allocate(self, blocks, pointer, size):
        """Add an aligned block of `size` bytes to `blocks`, and store its address at `pointer`."""
        assert self._stack, "no context is current"
        assert size > 0
        # These bytes are NaN as floats, so that a read of what nothing has written shows in the result.
        block = np.full(size + 256, 0xFF, "u1")
        block = block[-block.ctypes.data % 256 :][:size]
        blocks[block.ctypes.data] = block
        _put(pointer, c_uint64, block.ctypes.data)

    def lies_in(self, blocks, address, size):
        """Return whether `size` bytes from `address` on lie within one of the `blocks`."""
        return any(0 <= address - start <= len(block) - size for start, block in blocks.items())

    @property
    def allocated(self):
        return sum(map(len, self.device_memory.values()))

    @takes(c_uint64, c_uint64)
    def cuMemGetInfo(self, free, total):
        _put(free, c_uint64, self.capacity - self.allocated)
        _put(total, c_uint64, self.capacity)

    @takes(c_uint64, c_uint64)
    def cuMemAlloc(self, pointer, size):
        if self.allocated + size > self.capacity:
            return OUT_OF_MEMORY
        return self._allocate(self.device_memory, pointer, size)

    @takes(c_uint64, c_uint64, c_uint)
    def cuMemHostAlloc(self, pointer, size, _flags):
        self._allocate(self.pinned_memory, pointer, size)

    @takes(c_uint64)
    def cuMemFree(self, address):
        self._run_queue()
        del self.device_memory[address]

    @takes(c_uint64)
    def cuMemFreeHost(self, address):
        self._run_queue()
        del self.pinned_memory[address]

    @takes(c_uint64, c_int, c_uint64)
    def cuPointerGetAttribute(self, value, _device_ordinal, address):
        _put(value, c_int, 0 if self.lies_in(self.device_memory, address, 1) else 1)

    def copy(self, target, source, size, *, to_host):
        ctypes.memmove(target, source, size)

    @takes(c_uint64, c_uint64, c_uint64, c_uint64)
    def cuMemcpyHtoDAsync(self, device, host, size, _stream):
        assert self.lies_in(self.device_memory, device, size)
        self.queue.append(functools.partial(self.copy, device, host, size, to_host=False))

    @takes(c_uint64, c_uint64, c_uint64, c_uint64)
    def cuMemcpyDtoHAsync(self, host, device, size, _stream):
        assert self._stack, "no context is current"
        assert self.lies_in(self.device_memory, device, size)
        self.calls["downloads to pageable memory"] += not self.lies_in(self.pinned_memory, host, size)
        self.queue.append(functools.partial(self.copy, host, device, size, to_host=True))

    @takes(c_uint64, c_uint64, c_uint64)
    def cuMemcpyHtoD(self, device, host, size):
        self.cuMemcpyHtoDAsync(device, host, size, 0)
        self._run_queue()

    @takes(c_uint64, c_uint64, c_uint64)
    def cuMemcpyDtoH(self, host, device, size):
        self.cuMemcpyDtoHAsync(host, device, size, 0)
        self._run_queue()

    # Kernels and events

    @takes(c_uint64, c_uint64)
    def cuModuleLoadData(self, module, image):
        kernel, kinds, binary = self.built[-1]
        assert binary.cubin.startswith(b"\x7fELF")
        assert ctypes.string_at(image, len(binary.cubin)) == binary.cubin
        self.functions.append((kernel, kinds, binary, Program(binary.ptx, checked=self.checked)))
        _put(module, c_uint64, len(self.functions) - 1)

    @takes(c_uint64, c_uint64, c_char_p)
    def cuModuleGetFunction(self, function, module, name):
        assert b"\0" + name + b"\0" in self.functions[module][2].cubin
        _put(function, c_uint64, module)

    @takes(c_uint64, *[c_uint] * 7, c_uint64, c_uint64, c_uint64)
    def cuLaunchKernel(self, function, *launch):
        blocks, threads, (shared_bytes, _stream, pointers, extra) = launch[:3], launch[3:6], launch[6:]
        assert all(0 < count <= most for count, most in zip(blocks, MOST_BLOCKS, strict=True))
        assert shared_bytes == extra == 0
        # As the driver does, read now as many bytes behind each pointer as the compiled code declares.
        sizes = self.functions[function][3].translation.parameters
        parameters = list(map(ctypes.string_at, (c_uint64 * len(sizes)).from_address(pointers), sizes))
        self.queue.append(functools.partial(self.execute, function, blocks, threads, parameters))

    def execute(self, function, blocks, threads, parameters):
        """Run one queued launch, after checking that all of its arrays lie in the device's memory."""
        kernel, kinds, _, program = self.functions[function]
        arrays = list(_arrays_of(kinds, words := iter(parameters)))
        assert next(words, None) is None
        assert all(self.lies_in(self.device_memory, address, size) for address, size, _ in arrays if size)
        try:
            program.run(blocks, threads, parameters, arrays, backwards=self.backwards)
        except KernelFault as fault:
            raise KernelFault(f"{kernel.source.__name__}: {fault}") from None
        self.launched.add(kernel)

    @takes(c_uint64, c_uint)
    def cuEventCreate(self, event, _flags):
        self.events[handle := self.calls["cuEventCreate"]] = None
        _put(event, c_uint64, handle)

    @takes(c_uint64, c_uint64)
    def cuEventRecord(self, event, _stream):
        self.queue.append(lambda: event in self.events and self.events.update({event: time.perf_counter()}))

    @takes(c_uint64, c_uint64, c_uint64)
    def cuEventElapsedTime(self, milliseconds, start, end):
        # This fails if either event is still in the queue.
        _put(milliseconds, ctypes.c_float, 1000 * (self.events[end] - self.events[start]))

    @takes(c_uint64)
    def cuEventDestroy(self, event):
        del self.events[event]

    def _run_queue(self):
        """Do all queued work, in order."""
        with self._working:
            while self.queue:
                self.queue.pop(0)()

    @takes(c_uint64)
    def cuStreamSynchronize(self, _stream):
        self._run_queue()

    @takes()
    def cuCtxSynchronize(self):
        self._run_queue()
