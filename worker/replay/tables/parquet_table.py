"""Parquet, through pyarrow, a batch at a time and only the columns in use."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from typing import Any, Final

from worker.replay.files.source import Source
from worker.replay.tables.table import CHUNK_ROWS, Chunk, InputTable, Use, rows_of

PARQUET_MARK: Final = b"PAR1"


class ParquetTable(InputTable):
    """A Parquet file."""

    place = "row"

    def __init__(self, source: Source, cleanup: ExitStack) -> None:
        super().__init__(source)
        with source.read_as("Parquet", "parquet"):
            import pyarrow.parquet

            file = source.seekable(cleanup)
            # Unbuffered, pyarrow would hold a whole row group, which can be the whole file.
            self._file = pyarrow.parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
            self.columns = self._file.schema_arrow.names
        self._rows_read = 0

    @property
    def fraction_read(self) -> float | None:
        return self._rows_read / max(1, int(self._file.metadata.num_rows))

    def chunks(self, uses: Mapping[str, Use]) -> Iterator[Chunk]:
        with self.source.read_as("Parquet", "parquet"):
            for batch in self._file.iter_batches(CHUNK_ROWS, columns=list(uses), use_threads=False):
                first, self._rows_read = self._rows_read + 1, self._rows_read + len(batch)
                columns = {name: _values_of(batch.column(name)) for name in uses}
                yield Chunk(range(first, self._rows_read + 1), rows_of(columns, len(batch)))


def _values_of(column: Any) -> list[Any]:
    import pyarrow as pa

    if pa.types.is_timestamp(column.type):
        # Python's datetime has no nanoseconds. Dropping the zone first leaves UTC.
        column = column.cast(pa.timestamp(column.type.unit)).cast(pa.string())
    values: list[Any] = column.to_pylist(
        maps_as_pydicts="lossy" if column.type.num_fields else None
    )
    return values
