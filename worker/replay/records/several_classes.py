"""Look at the first rows of a replay's files again, for more classes than the config watches."""

from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, Final

from worker.config import Settings
from worker.config.inputs import InputSettings, each_of
from worker.core.findings.class_layout import several_classes
from worker.core.findings.finding import Finding
from worker.errors import UsageError
from worker.replay.files.folders import list_files
from worker.replay.tables.formats import open_tables
from worker.replay.tables.table import Use

_ROWS: Final = 500  # of each side


def classes_in(
    settings: Settings, files: Sequence[Path], labels: Sequence[Path], encoding: str | None
) -> Finding | None:
    """None for a pipe, which cannot be read again, and where a transform makes other rows."""
    if settings.predictions.classes or settings.predictions.transform or settings.labels.transform:
        return None
    with suppress(UsageError):
        scored = _first_rows(files, settings.predictions if labels else None, encoding)
        labelled = _first_rows(labels, settings.labels, encoding) if labels else scored
        return several_classes(settings, scored, labelled)
    return None


def _first_rows(
    paths: Sequence[Path], table: InputSettings | None, encoding: str | None
) -> dict[Any, Any]:
    """By their IDs under `table`, where those are plain columns, and else by their places."""
    files = list_files(paths)
    if any(file.is_pipe for file in files):
        return {}
    with closing(open_tables(files, [], encoding)) as tables:
        _, first = next(tables)
        for chunk in first.filled_chunks(dict.fromkeys(first.columns, Use.TEXT)):
            rows = [row for row in chunk.rows[:_ROWS] if row]
            if table and all(it in first.columns for it in each_of(table.id)):
                return {tuple(str(row.get(it)) for it in each_of(table.id)): row for row in rows}
            return {(table and paths[0], number): row for number, row in enumerate(rows)}
    return {}
