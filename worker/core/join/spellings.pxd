from worker.core.join.clocks cimport Clocks
from worker.core.join.table cimport Table
from worker.core.record cimport Record


cdef bint prefetch_spellings(Table table, list[Record] records, bint with_capitals) except *
cdef choose_spelling(Table table, Record record, Clocks clocks, bint with_capitals)
