"""Parquet, through pyarrow, a batch at a time and only the columns in use."""

import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any, Final

from worker.errors import UsageError, WorkerError
from worker.replay.source import Source
from worker.replay.table import NumberedRow, Table, Use

PARQUET_MARK: Final = b"PAR1"

_BATCH_ROWS: Final = 4096


class ParquetTable(Table):
    place = "row"

    def __init__(self, source: Source, cleanup: ExitStack) -> None:
        super().__init__(source)
        try:
            import pyarrow.parquet
        except ImportError:
            raise UsageError(
                f"{source.name} is Parquet, which needs pyarrow: pip install 'auc-worker[parquet]'"
            ) from None
        file = source.seekable_file or _copy_to_disk(source, cleanup)
        with self._explaining_errors():
            # Unbuffered, pyarrow would hold a whole row group, which can be the whole file.
            self._file = pyarrow.parquet.ParquetFile(file, buffer_size=1 << 20, pre_buffer=False)
            self.columns = self._file.schema_arrow.names
        self._rows_read = 0

    @property
    def fraction_read(self) -> float | None:
        return self._rows_read / max(1, int(self._file.metadata.num_rows))

    def rows(self, uses: Mapping[str, Use]) -> Iterator[NumberedRow]:
        names = list(uses)
        with self._explaining_errors():
            for batch in self._file.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
                columns = [_values_of(batch.column(name)) for name in names]
                for values in zip(*columns, strict=True):
                    self._rows_read += 1
                    yield self._rows_read, dict(zip(names, values, strict=True))

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        import pyarrow

        try:
            yield
        except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
            cause = " ".join(str(error).split())
            raise UsageError(f"{self.source.name} cannot be read as Parquet: {cause}") from None


def _copy_to_disk(source: Source, cleanup: ExitStack) -> Any:
    try:
        copy = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115 (the stack closes it)
        shutil.copyfileobj(source.stream, copy)
        copy.flush()
    except OSError as error:
        raise WorkerError(
            f"cannot make a temporary copy of {source.name}: {error.strerror}; "
            "set TMPDIR to a disk with room"
        ) from None
    return copy


def _values_of(column: Any) -> list[Any]:
    import pyarrow as pa

    if pa.types.is_timestamp(column.type):
        # Python's datetime has no nanoseconds. Dropping the zone first leaves UTC.
        column = column.cast(pa.timestamp(column.type.unit)).cast(pa.string())
    return list(column.to_pylist(maps_as_pydicts="lossy"))
