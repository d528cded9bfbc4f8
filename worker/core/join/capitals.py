# cython: auto_pickle=False
"""Find the entries that format 1 stored under a UUID with capitals in it.

That format told spellings apart, so one UUID may have two entries. The upgrade keeps the one in
capitals under a digest of its own, and the join looks there too until all such have expired.
"""

import cython
from cython.cimports.worker.core.buffer import ByteVector
from cython.cimports.worker.core.ids import (
    Digest,
    DigestPtr,
    as_digest,
    digest_in_capitals,
    folded,
    is_uuid,
)
from cython.cimports.worker.core.join.clocks import Clocks
from cython.cimports.worker.core.join.entry import (
    EntryPtr,
    end_of,
    first_prediction,
    forget_expired,
    is_empty,
)
from cython.cimports.worker.core.join.table import Table
from cython.cimports.worker.core.record import Record

from worker.core.record import LABEL, PREDICTION


def prefetch_capitals(table: Table, records: list[Record]) -> None:
    digests: ByteVector = ByteVector()
    record: Record
    for record in records:
        if is_uuid(record.event_id):
            id: Digest = as_digest(digest_in_capitals(record.event_id))
            cython.cast(DigestPtr, digests.extend(cython.sizeof(Digest)))[0] = id
    table.prefetch(digests)


def choose_spelling(table: Table, record: Record, clocks: Clocks) -> None:
    """Point the record at the entry in capitals, if that has more for it than the usual one."""
    if not is_uuid(record.event_id):
        return
    id: Digest = as_digest(digest_in_capitals(record.event_id))
    in_capitals: cython.int = _worth(table.find(id), record, clocks)
    if in_capitals:
        usual: cython.int = _worth(table.find(record.id), record, clocks)
        if in_capitals + (folded(record.event_id) != record.event_id) > usual:
            record.id = id


@cython.cfunc
def _worth(entry: EntryPtr, record: Record, clocks: Clocks) -> cython.int:
    """0 if it is gone, 4 if it has a prediction for this label, and else 2."""
    if not entry:
        return 0
    forget_expired(entry, clocks.cutoff_ms[PREDICTION], clocks.cutoff_ms[LABEL])
    if is_empty(entry):
        return 0
    return 4 if record.kind == LABEL and first_prediction(entry) != end_of(entry) else 2
