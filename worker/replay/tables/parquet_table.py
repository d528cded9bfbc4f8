"""Parquet, through pyarrow, a batch at a time and only the columns in use."""

import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from typing import Any, Final

from worker.replay.files.source import Source, joined_files
from worker.replay.tables.by_column import ByColumn
from worker.replay.tables.table import CHUNK_ROWS, Chunk, InputTable, Use
from worker.replay.tables.texts import texts_in

PARQUET_MARK: Final = b"PAR1"

_SCAN_BYTES: Final = 1 << 20
_MAX_FOOTER_BYTES: Final = 256 << 20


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
            if _has_earlier_footer(file.fileno()):
                raise joined_files(source, "a Parquet file")
        self._rows_read = 0

    @property
    def fraction_read(self) -> float | None:
        return self._rows_read / max(1, int(self._file.metadata.num_rows))

    def chunks(self, uses: Mapping[str, Use]) -> Iterator[Chunk]:
        with self.source.read_as("Parquet", "parquet"):
            for batch in self._file.iter_batches(CHUNK_ROWS, columns=list(uses), use_threads=False):
                first, self._rows_read = self._rows_read + 1, self._rows_read + len(batch)
                columns = {name: _values_of(batch.column(name)) for name in uses}
                yield Chunk(range(first, self._rows_read + 1), ByColumn(columns, len(batch)))


def _has_earlier_footer(descriptor: int) -> bool:
    """Whether another file ends inside this one.

    The columns' offsets would tell sooner, but pyarrow aborts if asked for an encrypted one's.
    """
    import pyarrow as pa

    last_mark = os.fstat(descriptor).st_size - 4
    for at in range(8, last_mark, _SCAN_BYTES):
        block = os.pread(descriptor, min(_SCAN_BYTES + 3, last_mark - at), at)
        for mark in re.finditer(PARQUET_MARK, block):
            end = at + mark.start() - 4  # a footer is followed by its length and the mark
            size = int.from_bytes(os.pread(descriptor, 4, end), "little")
            if size <= min(end - 4, _MAX_FOOTER_BYTES):
                footer = os.pread(descriptor, size + 8, end - size)
                with suppress(OSError, pa.ArrowException):  # the mark may be part of a value
                    pa.parquet.read_metadata(pa.BufferReader(PARQUET_MARK + footer))
                    return True
    return False


def _values_of(column: Any) -> Any:
    if texts := texts_in(column):
        return texts
    kind = column.type
    for change in _without_zone, _as_text:
        if (changed := _throughout(column.type, change)) != column.type:
            column = column.cast(changed, safe=False)
    values: list[Any] = column.to_pylist(
        maps_as_pydicts="lossy" if column.type.num_fields else None
    )
    return [_with_utc(it, kind) for it in values] if _has_zones(kind) else values


def _has_zones(kind: Any) -> bool:
    fields = (kind.field(index).type for index in range(kind.num_fields))
    return bool(getattr(kind, "tz", None)) or any(map(_has_zones, fields))


def _with_utc(value: Any, kind: Any) -> Any:
    """A time that had a zone says that it is UTC, so that `time_zone` leaves it alone."""
    if isinstance(value, str):
        return f"{value}Z" if getattr(kind, "tz", None) else value
    if isinstance(value, list) and kind.num_fields:
        return [_with_utc(item, kind.value_type) for item in value]
    if isinstance(value, dict) and kind.num_fields:
        items = getattr(kind, "item_type", None)  # of a map
        return {name: _with_utc(it, items or kind.field(name).type) for name, it in value.items()}
    return value


def _without_zone(kind: Any) -> Any:
    """That leaves UTC. Python's own times of day and durations have no nanoseconds."""
    import pyarrow as pa

    if pa.types.is_timestamp(kind):
        return pa.timestamp(kind.unit)
    return {pa.time64("ns"): pa.time64("us"), pa.duration("ns"): pa.duration("us")}.get(kind, kind)


def _as_text(kind: Any) -> Any:
    """Python's dates have no nanoseconds either, and end with the year 9999."""
    import pyarrow as pa

    return pa.string() if pa.types.is_timestamp(kind) or pa.types.is_date(kind) else kind


def _throughout(kind: Any, change: Callable[[Any], Any]) -> Any:
    """An Arrow type, with the plain types in it changed at any depth."""
    import pyarrow as pa

    fields = [kind.field(index) for index in range(kind.num_fields)]
    changed = [field.with_type(_throughout(field.type, change)) for field in fields]
    if changed == fields:
        return kind if fields or isinstance(kind, pa.BaseExtensionType) else change(kind)
    if pa.types.is_struct(kind):
        return pa.struct(changed)
    return pa.map_(*changed[0].type) if pa.types.is_map(kind) else pa.large_list(changed[0])
