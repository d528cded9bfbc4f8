from libc.stdint cimport uint32_t, uint64_t

from worker.core.buffer cimport ByteVector


# The bytes of `digest`. Tables and filters use only `high`, and `join.sample` only `low`.
cdef struct Digest:
    uint64_t high
    uint64_t low


ctypedef Digest* DigestPtr


cdef inline Digest as_digest(bytes digested) noexcept:
    return (<Digest*><char*>digested)[0]


cdef inline uint32_t hash_of(Digest id) noexcept:
    return id.high >> 32


cdef inline bint are_same(Digest one, Digest other) noexcept:
    return one.high == other.high and one.low == other.low


cdef inline append_digest(ByteVector digests, Digest id):
    (<Digest*>digests.extend(sizeof(Digest)))[0] = id


cdef inline Py_ssize_t count_of(ByteVector digests) noexcept:
    return digests.size // sizeof(Digest)


cpdef bytes digest(bytes event_id)
cpdef bytes digest_in_capitals(bytes uuid)
cpdef bytes folded(bytes event_id)
cpdef bint is_uuid(bytes event_id) noexcept
cpdef bytes item_id(bytes event_id, Py_ssize_t row)
