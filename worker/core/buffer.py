# cython: auto_pickle=False
"""A growable run of bytes that compiled code fills with C structs."""

import cython
from cython.cimports.libc.stdlib import free, realloc
from cython.cimports.worker.core.buffer import BytePtr, prefer_huge_pages


class ByteVector:
    """A run of bytes. Growing may move `data`, so a pointer lasts until the next `extend`."""

    def __cinit__(self) -> None:
        self.data = cython.cast(BytePtr, 0)
        self.size: int = 0
        self.capacity: int = 0

    def __dealloc__(self) -> None:
        free(self.data)

    def extend(self, size: cython.Py_ssize_t) -> BytePtr:
        """Add `size` uninitialised bytes, and return where they start. Amortised O(1)."""
        if self.size + size > self.capacity or not self.data:
            capacity: cython.Py_ssize_t = 2 * (self.size + size) + 64
            data = cython.cast(BytePtr, realloc(self.data, capacity))
            if not data:
                raise MemoryError
            prefer_huge_pages(data, capacity)
            self.data, self.capacity = data, capacity
        self.size += size
        return self.data + (self.size - size)

    def append(self, value: cython.longlong) -> None:
        cython.cast(cython.p_longlong, self.extend(8))[0] = value

    def drain(self) -> bytes:
        """Hand over the contents, and start again."""
        size, self.size = self.size, 0
        return self.data[:size] if size else b""
