cimport cython
from libc.stdint cimport int64_t


cdef enum:
    VOTES = 128
    VOTING_RECORDS = 4096  # or during a backfill, the few records from the future would win


# The records since a clock last moved by vote. Those that are not behind it vote.
cdef struct Ballot:
    int64_t least_ms
    int votes
    int records


ctypedef Ballot* BallotPtr


@cython.final
cdef class Clocks:
    cdef readonly int64_t now_ms
    cdef readonly int64_t[2] newest_ms
    cdef readonly int64_t[2] clock_ms
    cdef readonly int64_t[2] cutoff_ms
    cdef Ballot[2] ballots
    cdef readonly int64_t lifetime_ms
    cdef int64_t max_future_ms, max_silence_ms

    cdef take(self, int side, int64_t time_ms)
