"""Fuzz targets for the quick ways through a file, each held to the plain way."""

import csv
import io
import random

from worker.config import Settings
from worker.core.decode import Decoder
from worker.core.record import LABEL, PREDICTION, Record, pack_route
from worker.replay.records.row_times import PACKED_FIELDS
from worker.replay.records.shortcut import RowDecoder
from worker.replay.tables.by_column import ByColumn
from worker.replay.tables.cells import cell_readers
from worker.replay.tables.delimited.header import Header
from worker.replay.tables.delimited.plain import plain_columns
from worker.replay.tables.table import Use
from worker.state.scratch import ScratchProcessor

USES = {"event_id": Use.ID, "score": Use.NUMBER, "label": Use.LABEL, "model": Use.TEXT}
ROUTED = Settings.model_validate(
    {"predictions": {"model": "model"}, "labels": {"filter": {"model": "a"}}}
)
JOINED = {"join": {"max_delay": "1m", "grace": "10s"}, "window": {"size": 50}}
IN_MEMORY = Settings.model_validate(JOINED)
ON_DISK = Settings.model_validate(JOINED | {"state": {"memory_mb": 0.01}})


def check_plain_csv(data):
    """The cells are those of `csv`, and their numbers those of `float`."""
    text = data.decode(errors="replace")
    width = text.partition("\n")[0].count(",") + 1
    columns = plain_columns(text, Header([""] * width, ",", 0), range(width))
    if columns is None:
        return False
    rows = [row or [""] for row in csv.reader(io.StringIO(text, newline=""))]
    for texts, cells in zip(columns.values(), zip(*rows, strict=True), strict=True):
        assert list(texts) == texts[:] == list(cells)
        assert texts.shortest == min(map(len, cells))
        assert (floats := texts.floats()) is None or floats == list(map(float, cells))
    return True


def seeds_plain_csv():
    return [b"a,0.5,,1\r\nb\0,-1e-3,, 2\r\n", b"1\n\n", b"18446744073709551616,1e400\n"]


def described(records):
    names = (*PACKED_FIELDS, "offset", "dead_letter")
    return [[getattr(record, name) for name in names] for record in records]


def check_copied_rows(data):
    """Rows by column give the decoder's records."""
    header = Header(list(USES), ",", 0)
    cells = plain_columns(data.decode(errors="replace"), header, range(len(USES)))
    if cells is None:
        return False
    readers = cell_readers(USES, header.cells, [], ",")
    columns = {
        name: it.read_plain(cells[it.index]) or cells[it.index] for name, it in readers.items()
    }
    rows, records = ByColumn(columns, len(cells[0])), None
    for side in PREDICTION, LABEL:
        records = RowDecoder(ROUTED, side).decode(rows, 0, 0, records)
        assert described(records) == described(Decoder(ROUTED, side).decode_rows(rows, 0, 0))
    return True


def seeds_copied_rows():
    return [b"a,0.5,1,a\nb,2,1,a\nc,1,0,b\nd,1,0,b\n,1,1,a\ne,nan,1,a\nf,1,x,\n"]


def joined(settings, data):
    """Each four bytes are a record: its side, class and model, its ID, its score and its time."""
    records = [
        Record(
            flags & 1,
            offset,
            100_000 + 200 * offset - 100 * age,
            b"%d" % number,
            score=score / 255,
            positive=flags & 3 == 3,
            route=pack_route("ab"[flags >> 2 & 1], {}),
        )
        for offset, (flags, number, score, age) in enumerate(zip(*[iter(data)] * 4, strict=False))
    ]
    with ScratchProcessor(settings) as processor:
        for start in range(0, len(records), 16):
            processor.take(records[start : start + 16])
        processor.expire_all()
        processor.publish_changed()
        return processor.counts(), processor.drain().updates


def check_shelves(data):
    """A join that spills gives the updates of one that does not."""
    counts, updates = joined(ON_DISK, data)
    assert (counts, updates) == joined(IN_MEMORY, data)
    return counts["joined"] > 0


def seeds_shelves():
    return [random.Random(size).randbytes(size) for size in (600, 4000)]
