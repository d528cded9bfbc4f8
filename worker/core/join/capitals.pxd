from worker.core.join.clocks cimport Clocks
from worker.core.join.table cimport Table
from worker.core.record cimport Record


cdef prefetch_capitals(Table table, list[Record] records)
cdef choose_spelling(Table table, Record record, Clocks clocks)
