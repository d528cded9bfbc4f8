"""Open an input as the table that its content shows it to be."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from worker.errors import UsageError
from worker.replay.csv_table import CsvTable
from worker.replay.json_table import JsonTable, is_json_lines, refuse_json_document
from worker.replay.parquet_table import PARQUET_MARK, ParquetTable
from worker.replay.source import open_source
from worker.replay.table import Table, look_ahead


@contextmanager
def open_table(path: Path, required: Sequence[str], encoding: str | None) -> Iterator[Table]:
    """`required` holds the paths that a CSV header is recognised by."""
    with open_source(path, encoding) as source, ExitStack() as cleanup:
        if source.head.startswith(PARQUET_MARK):
            yield ParquetTable(source, cleanup)
            return
        refuse_json_document(source)
        sample, lines = look_ahead(source.lines())
        if all(map(str.isspace, sample)):
            raise UsageError(f"{source.name} is empty")
        if is_json_lines(sample):
            yield JsonTable(source, sample, lines)
        else:
            yield CsvTable(source, sample, lines, required)
