"""Open each input as the table that its content shows it to be."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import ExitStack

from worker.errors import UsageError
from worker.replay.files.folders import File
from worker.replay.files.source import Source, open_source
from worker.replay.tables.columns import matching_columns
from worker.replay.tables.delimited.csv_table import CsvTable
from worker.replay.tables.json_table import JsonDocument, JsonLines, is_json_document, is_json_lines
from worker.replay.tables.parquet_table import PARQUET_MARK, ParquetTable
from worker.replay.tables.table import EmptyInput, InputTable, look_ahead
from worker.replay.tables.workbook import ZIP_MARK, sheets_of


def open_tables(
    files: Sequence[File], required: Sequence[str], encoding: str | None, may_lack: bool = False
) -> Generator[tuple[int, InputTable], None, None]:
    """At least one table, after its file's index. Each is open until the next is asked for.

    `required` holds the paths that a header is recognised by. A file `may_lack` some of them if a
    transform is to make them.
    """
    empty = 0
    for index, (path, constants) in enumerate(files):
        in_file = [it for it in required if not matching_columns(it, list(constants))]
        with open_source(path, encoding) as source, ExitStack() as cleanup:
            try:
                for table in _tables_in(source, in_file, cleanup, may_lack):
                    if table.declares_columns and not table.columns:
                        raise EmptyInput(f"{source.name} is empty")
                    table.constants = {k: v for k, v in constants.items() if k not in table.columns}
                    yield index, table
            except EmptyInput as error:
                empty += 1
                if empty == len(files):
                    others = ", and so are the other files" * (empty > 1)
                    raise UsageError(f"{error}{others}") from None


def _tables_in(
    source: Source, required: Sequence[str], cleanup: ExitStack, may_lack: bool
) -> Iterator[InputTable]:
    if source.head.startswith(PARQUET_MARK):
        yield ParquetTable(source, cleanup)
    elif source.head.startswith(ZIP_MARK):
        yield from sheets_of(source, required, cleanup, may_lack)
    elif is_json_document(source):
        yield JsonDocument(source)
    else:
        texts = source.texts()
        sample, blocks = look_ahead(source.blocks(texts))
        if all(map(str.isspace, sample)):
            raise EmptyInput(f"{source.name} is empty")
        if is_json_lines(sample):
            yield JsonLines(source, sample, blocks)
        else:
            yield CsvTable(source, sample, next(blocks), texts, required)
