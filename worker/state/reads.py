# cython: auto_pickle=False
"""Many small reads of files, which a thread makes while its caller goes on.

The thread never takes the interpreter's lock. A Python thread would, to start and to finish, and
compiled code does not give that up.
"""

from typing import Any

import cython
from cython.cimports.cpython import pythread
from cython.cimports.cpython.bytes import PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cython.cimports.libc.stdint import int64_t
from cython.cimports.posix import fcntl, unistd
from cython.cimports.worker.core.buffer import ByteVector, ConstBytePtr, prefetch_line
from cython.cimports.worker.state.reads import JobPtr, Read, ReadPtr, fetch_and_add

_WORTH_A_THREAD = cython.declare(cython.Py_ssize_t, 100)
_AHEAD = cython.declare(cython.Py_ssize_t, 2)  # results that are on their way to the cache


class Reads:
    """A batch of reads: `add` each, `begin` once, and later ask for any `result`."""

    def __init__(self) -> None:
        self.job: Any  # a struct
        self.wanted = ByteVector()
        self.output = ByteVector()
        self.paths: list[bytes] = []

    def __dealloc__(self) -> None:
        self.finish()

    def add(self, path: bytes, start: int64_t, size: cython.Py_ssize_t) -> None:
        self.paths.append(path)
        read = cython.cast(ReadPtr, self.wanted.extend(cython.sizeof(Read)))
        read[0] = Read(PyBytes_AS_STRING(path), start, size, self.job.size, False)
        self.job.size += size

    def begin(self) -> None:
        job: JobPtr = cython.address(self.job)
        job.reads, job.count = cython.cast(ReadPtr, self.wanted.data), len(self.paths)
        job.output = self.output.extend(job.size)
        job.running = pythread.PyThread_allocate_lock()
        if not job.running:
            raise MemoryError
        if job.count >= _WORTH_A_THREAD:
            pythread.PyThread_acquire_lock(job.running, pythread.WAIT_LOCK)
            if cython.cast(cython.long, pythread.PyThread_start_new_thread(_help, job)) == -1:
                pythread.PyThread_release_lock(job.running)

    def finish(self) -> None:
        """Make the reads that the thread has not come to, and wait for it."""
        if self.job.running:
            _read_unclaimed(cython.address(self.job))
            pythread.PyThread_acquire_lock(self.job.running, pythread.WAIT_LOCK)
            pythread.PyThread_release_lock(self.job.running)
            pythread.PyThread_free_lock(self.job.running)
            self.job.running = cython.NULL

    def result(self, index: cython.Py_ssize_t) -> bytes:
        """A read that failed is made again by Python, which raises or gives what there is."""
        self.finish()
        read: ReadPtr = self.job.reads + min(index + _AHEAD, self.job.count - 1)
        at: cython.Py_ssize_t
        for at in range(0, min(read.size, 512), 64):
            prefetch_line(self.job.output + read.place + at)
        read = self.job.reads + index
        if read.is_done:
            data: bytes = PyBytes_FromStringAndSize(self.job.output + read.place, read.size)
            return data
        with open(self.paths[index], "rb") as file:
            file.seek(read.start)
            return file.read(read.size)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _help(job: cython.p_void) -> cython.void:  # type: ignore[return]
    _read_unclaimed(cython.cast(JobPtr, job))
    pythread.PyThread_release_lock(cython.cast(JobPtr, job).running)


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _read_unclaimed(job: JobPtr) -> cython.void:  # type: ignore[return]
    path: ConstBytePtr = cython.NULL
    descriptor: cython.int = -1
    index: cython.Py_ssize_t = fetch_and_add(cython.address(job.claimed), 1)
    while index < job.count:
        read: ReadPtr = job.reads + index
        if read.path != path:
            unistd.close(descriptor)
            path, descriptor = read.path, fcntl.open(read.path, fcntl.O_RDONLY | fcntl.O_CLOEXEC)
        got: cython.Py_ssize_t = unistd.pread(
            descriptor, job.output + read.place, read.size, read.start
        )
        read.is_done = got == read.size
        index = fetch_and_add(cython.address(job.claimed), 1)
    unistd.close(descriptor)
