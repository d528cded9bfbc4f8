"""Point the settings of one side at the columns of a table.

The result is a copy of the settings whose paths name real columns, so the worker's own decoder
reads the rows, and its reasons name the columns as the file spells them. For a side that has a
transform, the columns are the fields that it makes.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Final

from worker.config import Settings
from worker.config.inputs import InputSettings, each_of
from worker.config.load import ENVIRONMENT_PREFIX
from worker.core.decode.deletes import MARKS
from worker.core.decode.functions import Transform
from worker.errors import UsageError
from worker.replay.records.transformed import Transformed
from worker.replay.tables.columns import Column, list_names, matching_columns
from worker.replay.tables.table import Chunk, InputTable, Use

_USES: Final = {
    "id": Use.ID,
    "time": Use.TIME,
    "score": Use.NUMBER,
    "weight": Use.NUMBER,
    "label": Use.LABEL,
    "predicted_class": Use.LABEL,
}
_FRACTION: Final = re.compile(r"-?[0-9]*[.,][0-9]+([eE]-?[0-9]+)?")


class Fields:
    """One table's columns, as the settings' paths find them. Bind them all before `chunks`.

    `sides` and `transforms` go by title, which is "predictions" or "labels".
    """

    def __init__(
        self,
        table: InputTable,
        sides: Mapping[str, InputSettings],
        transforms: Mapping[str, Transform],
    ) -> None:
        self.table = table
        self._uses: dict[str, Use] = {}
        self._columns = dict.fromkeys(sides, table.columns)
        self._loans: list[tuple[str, str, str]] = []  # a column, from one side, to the other
        self._transforms = transforms
        self._transformed = None
        if transforms:
            self._transformed = Transformed(table, self._all_uses(sides), transforms)
            self._columns |= self._transformed.columns

    def chunks(self) -> Iterator[Chunk]:
        if self._transformed is None:
            marks = {it: Use.TEXT for it in MARKS if it in self.table.columns}
            yield from self.table.filled_chunks(marks | self._uses)
            return
        for chunk in self._transformed.chunks:
            for name, *titles in self._loans:
                for lender, row in zip(*map(chunk.rows_for, titles), strict=True):
                    if isinstance(lender, dict) and isinstance(row, dict):
                        row[name] = lender.get(name)
            yield chunk

    def lend(self, path: str, lender: str, borrower: str) -> None:
        """Let one side of a scored file read a column as the other's transform leaves it."""
        if self._transforms and (column := self.find(lender, path)):
            self._loans.append((column.name, lender, borrower))
            if column.name not in self._columns[borrower]:
                self._columns[borrower] = [*self._columns[borrower], column.name]

    def find(self, title: str, path: str) -> Column | None:
        found = matching_columns(path, self._columns[title])
        found = found or matching_columns(path, list(self.table.constants))
        if len(found) > 1:
            names = list_names([column.name for column in found])
            raise UsageError(
                f"{self.table.name}: {path!r} could be any of the columns {names}; "
                "rename or remove all but one"
            )
        return found[0] if found else None

    def bind(self, setting: str, path: str, use: Use) -> str:
        """The path of the column that `path` means."""
        title = setting.partition(".")[0]
        column = self.find(title, path)
        if column is not None:
            if column.name not in self.table.constants:
                self._uses.setdefault(column.name, Use.TEXT if column.steps else use)
            return column.path
        if self.must_have(title):
            raise self.missing(setting, path)
        return path

    def must_have(self, title: str) -> bool:
        """Whether a column that the side's paths do not find can be in no row."""
        return self.table.declares_columns and title not in self._transforms

    def missing(self, setting: str, path: str) -> UsageError:
        variable = ENVIRONMENT_PREFIX + setting.upper().replace(".", "__")
        advice = f"set {setting} to the right one, in --config or as {variable}"
        columns = self.table.columns
        if fractions := [at for at, name in enumerate(columns) if _FRACTION.fullmatch(name)]:
            advice = (
                "if it has no header, name the columns by position, counting from 0, as in "
                f'predictions.score = "[{fractions[0]}]"'
            )
        elif len(columns) == 1 and self.table.place == "line":
            advice = "separate the fields by commas, semicolons or tabs, under a header line"
        return UsageError(
            f"{self.table.name} has no column {path!r}, only {list_names(columns)}; {advice}"
        )

    def for_side(self, settings: Settings, title: str, id_paths: Sequence[str]) -> Settings:
        side = getattr(settings, title)
        paths: dict[str, Any] = {"id": tuple(id_paths) if id_paths[1:] else id_paths[0]}
        for key, path in side.paths():
            if key == "id":
                continue
            bound = self.bind(f"{title}.{key}", path, _use_of(side, key))
            if key in ("filter", "censored"):
                paths.setdefault(key, {})[bound] = getattr(side, key)[path]
            elif isinstance(getattr(side, key, None), tuple):
                paths[key] = (*paths.get(key, ()), bound)
            elif key.startswith("segments."):
                paths.setdefault("segments", {})[key.partition(".")[2]] = bound
            else:
                paths[key] = bound
        return settings.model_copy(update={title: side.model_copy(update=paths)})

    def _all_uses(self, sides: Mapping[str, InputSettings]) -> dict[str, Use]:
        """A column that a path names is read as ever. Of two with one name, neither is read."""
        names = self.table.columns
        uses = {name: Use.ANY for name in names if name and names.count(name) == 1}
        for side in sides.values():
            for key, path in side.paths():
                for name, steps in matching_columns(path, names)[:1]:
                    if uses.get(name) is Use.ANY:
                        uses[name] = Use.TEXT if steps else _use_of(side, key)
        return uses


def _use_of(side: Any, key: str) -> Use:
    holds_all = key == "score" and side.classes and len(each_of(side.score)) == 1
    is_spelt = key == "time" and "%" in (side.time_format or "")
    return Use.TEXT if holds_all or is_spelt else _USES.get(key, Use.TEXT)
