"""Fuzz targets for what reads a config, a file to replay, or a published message."""

import gzip
import io
import json
import unicodedata
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from rich.console import Console

from tests.views.samples import alert, update
from worker.config import Settings, load_settings
from worker.config.alerts import AlertSettings
from worker.config.duration import MAX_DURATION_MS, format_duration, parse_duration
from worker.config.paths import format_path, parse_path
from worker.config.spelling import MAX_MARKS, normalized
from worker.core.record import DEAD_LETTER
from worker.errors import UsageError
from worker.kafka.commands.watch import Published
from worker.replay.records.readers import ScoredReader
from worker.views.watch.board import Board
from worker.views.watch.lines import plain_line
from worker.views.watch.screen import Screen

ROOT = Path(__file__).parents[2]
REPLAYED = Settings.model_validate({"predictions": {"time": "t", "weight": "w", "model": "m.name"}})


@cache
def scratch():
    return TemporaryDirectory(prefix="auc-fuzz-")


def saved(data):
    path = Path(scratch().name, "input")
    path.write_bytes(data)
    return path


def check_paths(data):
    try:
        path = parse_path(data.decode(errors="replace"))
    except ValueError:
        return False
    text = format_path(*path)
    assert len(text) > 1024 or parse_path(text) == path  # quotes and escapes can make it longer
    return True


def seeds_paths():
    return [b"$.a.b[-1]", b'@header["m\\n"].id', b"@key", b"out[name='p'].v[n=1]", b"@header.a.b"]


def check_durations(data):
    try:
        duration_ms = parse_duration(data.decode(errors="replace"))
    except ValueError:
        return False
    assert 0 <= duration_ms <= MAX_DURATION_MS
    assert parse_duration(format_duration(duration_ms)) == duration_ms
    return True


def seeds_durations():
    return [b"0", b"1h30m", b"2.5 days 10 ms", b"1W"]


def check_spelling(data):
    """Text is normalised as Unicode says, unless it has a long run of markers or symbols."""
    text = data.decode(errors="ignore")
    for form in "NFC", "NFKC":
        ours, theirs = normalized(form, text), unicodedata.normalize(form, text)
        assert unicodedata.normalize(form, ours) == theirs
        markers = sum(not each.isalnum() or each in "\uff9e\uff9f" for each in text)
        assert ours == theirs or markers > MAX_MARKS
    return True


def seeds_spelling():
    return [("e\u0301\u0323 \u1112\u1161\u11ab\uff76\uff9e" * 5 + "\u0301\u0323" * 9).encode()]


def check_config(data):
    """Settings, or one line that says what is wrong."""
    try:
        load_settings(saved(data))
    except UsageError as error:
        complaint = str(error)
    else:
        return True
    assert "\n" not in complaint
    return False


def seeds_config():
    examples = [path.read_text().splitlines() for path in sorted(ROOT.glob("config/*.toml"))]
    kept = [[line.partition("#")[0] for line in lines] for lines in examples]
    return ["\n".join(filter(None, lines)).encode() for lines in kept]


def replayed(data):
    """Each row is read or refused for a reason that was foreseen, or else the file is."""
    try:
        with ScoredReader([saved(data)], REPLAYED, None) as reader:
            records = [record for batch in reader.batches() for record in batch]
    except UsageError:
        return False
    assert len(records) >= reader.rows
    for record in records:
        if record.kind == DEAD_LETTER:
            assert not record.dead_letter.reason.startswith("the record could not be read")
    return True


def check_csv(data):
    return replayed(data)


def seeds_csv():
    plain = b"event_id,score,label,t,w,m.name\n1.0,0.5,1,2025-03-02 10:00:00,1,a\nb,5%,NA,17,2,b\n"
    local = 'Title\r\nScore;Label;T;W;m_name\r\n"0,5";1,0;2 Mar 2025;1\u00a0000,5;"é""x"\r\n'
    array = b'[{"score": 1, "label": 1, "t": "13/03/2025 1:00 PM", "w": 1, "m": {"name": "a"}}]'
    return [plain, array, gzip.compress(plain, mtime=0), local.encode(), local.encode("utf-16")]


def check_json_lines(data):
    return replayed(b'{"score": 1, "label": 1, "t": 1, "w": 1, "m": {"name": "a"}}\n' + data)


def seeds_json_lines():
    row = b'{"event_id": 36893488147419103233, "score": 0.5, "label": true, "t": 1.5, "w": 2, '
    return [row + b'"m": "{\\"name\\": 1}", "x": NaN},\r\nnull\n\n\xef\xbb\xbf{"m": [1]}\n']


def check_watch(data):
    """Whatever the topics hold can be shown, and sends the terminal no command of its own."""
    board = Board()
    messages = board.take(
        Published(b'"alert"' in line, line[:40], line or None) for line in data.split(b"\n")
    )
    assert all(plain_line(message).isprintable() for message in messages)
    if messages:
        console = Console(file=io.StringIO(), width=60, height=16, color_system=None)
        console.print(Screen(board, "title", AlertSettings(below=0.8)))
        assert "\x1b" not in console.file.getvalue()
    return bool(messages)


def seeds_watch():
    messages = [update(), update(1, 0.7, 5, segment={"a": "b"}), alert(), alert("resolved", 9)]
    lines = [json.dumps(message, separators=",:").encode() for message in messages]
    return [*lines, b"\n".join([*lines, json.dumps(update(second=20)).encode()])]
