"""However a file was saved, it gives the clean file's rows or a message that names the cause."""

import bz2
import gzip
import io
import json
import lzma
import random
import sys
import tarfile
import zipfile
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from worker.config import Settings
from worker.core.record import PREDICTION, unpack_route
from worker.errors import UsageError
from worker.replay import read_scored
from worker.replay.files import source
from worker.replay.records.readers import ScoredReader
from worker.replay.tables import table
from worker.replay.tables.delimited import csv_table, plain

ROWS = [("e1", 0.91, 1), ("e2", 0.125, 0), ("é3", 1500.5, 1), ("e4", -0.75, 0)]
COLUMNS = ("event_id", "score", "label")
CSV = "event_id,score,label\n" + "".join("{},{},{}\n".format(*row) for row in ROWS)
JSONL = "".join(
    json.dumps(dict(zip(COLUMNS, row, strict=True)), ensure_ascii=False) + "\n" for row in ROWS
)
ARRAY = "[" + ",".join(JSONL.splitlines()) + "]"
SEMICOLONS = CSV.replace(",", ";")


def parquet(**columns):
    file = io.BytesIO()
    pq.write_table(pa.table(columns), file, row_group_size=3)
    return file.getvalue()


PARQUET = parquet(**dict(zip(COLUMNS, map(list, zip(*ROWS, strict=True)), strict=True)))


def archive(kind):
    file = io.BytesIO()
    if kind == "zip":
        with zipfile.ZipFile(file, "w") as packed:
            packed.writestr("a.csv", CSV)
    else:
        with tarfile.open(fileobj=file, mode="w:gz") as packed:
            packed.addfile(tarfile.TarInfo("a.csv"))
    return file.getvalue()


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def read(save):
    return lambda content, **tables: list(
        read_scored(save(content), Settings.model_validate(tables))
    )


@pytest.fixture
def decode(save):
    """The predictions of a scored file, and its reader."""

    def run(content, encoding=None, **tables):
        with ScoredReader([save(content)], Settings.model_validate(tables), encoding) as reader:
            return [
                it for batch in reader.batches() for it in batch if it.kind == PREDICTION
            ], reader

    return run


SAME = {
    "csv": CSV,
    "jsonl": JSONL,
    "parquet": PARQUET,
    "csv gzip": gzip.compress(CSV.encode()),
    "csv bzip2": bz2.compress(CSV.encode()),
    "csv xz": lzma.compress(CSV.encode()),
    "jsonl gzip": gzip.compress(JSONL.encode()),
    "parquet gzip": gzip.compress(PARQUET),
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16 with tabs": CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-be"),
    "utf-16 gzip": gzip.compress(CSV.encode("utf-16")),
    "jsonl utf-16": JSONL.encode("utf-16"),
    "jsonl joined, each with a mark": "\ufeff" + JSONL.replace("\n{", "\n\ufeff{"),
    "jsonl with blank lines and commas": "\n" + JSONL.replace("\n", ",\n \n"),
    "jsonl in markdown, with a comment": f"```json\n// exported\n{JSONL}```",
    "jsonl key case": JSONL.replace("event_id", "eventId").replace("score", "Score"),
    "json array": ARRAY,
    "json array, indented, in utf-16": json.dumps(json.loads(ARRAY), indent=1).encode("utf-16"),
    "json arrays joined": ARRAY.replace("},{", "}]\n[{"),
    "json array with comments": "// exported\r\n# today\n" + ARRAY.replace("},", "}, // [{\n"),
    "json array in markdown": f"```json\n{ARRAY}\n```",
    "indented objects": "\n".join(json.dumps(row, indent=1) for row in json.loads(ARRAY)),
    "spark's backslashes": CSV.replace("\n", ',"{\\"a\\": \\"b,\\\\\\"}"\n'),
    "a backslash before a closing quote": CSV.replace("\n", ',"C:\\dir\\"\n'),
    "an escaped quote that ends a field": CSV.replace("\n", ',"5\\""\n'),
    "tabs and no quoting": CSV.replace(",", "\t").replace("\n", '\t"open\n'),
    "tabs and two stray quotes": CSV.replace(",", "\t")
    .replace("\n", "\tnote\n")
    .replace("1\tnote", '1\t"hello', 1)
    .replace("0\tnote", '0\t5"', 1),
    "quoted tabs and a space": '"' + CSV.replace(",", '"\t"').replace("\n", '" \n"')[:-1],
    "single quotes": "".join("'" + it.replace(",", "','") + "'\n" for it in CSV.splitlines()),
    "r's write.table": '"event_id" "score" "label"\n'
    + "".join(f'"{n}" "{id}" {score} {y}\n' for n, (id, score, y) in enumerate(ROWS, 1)),
    "ids kept as text for excel": CSV.replace("e1", '="e1"'),
    "old mac line ends": CSV.replace("\n", "\r"),
    "no last line end": CSV.rstrip(),
    "semicolons": SEMICOLONS,
    "bars": CSV.replace(",", "|"),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "decimal commas and thousands": SEMICOLONS.replace(".", ",").replace("1500", "1.500"),
    "spaced thousands": SEMICOLONS.replace(".", ",").replace("1500", "1\u202f500"),
    "percentages": SEMICOLONS.replace("0.91", "91%").replace("0.125", "12,5 %"),
    "swiss thousands": SEMICOLONS.replace("1500", "1'500"),
    "wide digits and a typeset minus": CSV.replace("0", "\uff10").replace("-", "\u2212"),
    "quoted thousands": CSV.replace("1500.5", '"1,500.5"'),
    "quoted decimal commas": '"'
    + SEMICOLONS.replace(".", ",").replace(";", '","').replace("\n", '"\n"')[:-1],
    "labels with a decimal comma": SEMICOLONS.replace(";1\n", ";1,0\n").replace(";0\n", ";0,00\n"),
    "header in words": CSV.replace("event_id,score,label", " Event ID ,SCORE,Label"),
    "header as a comment": "# " + CSV,
    "title": "Score, label and more; by day\nscore,all\n\n" + CSV,
    "separator line": "sep=;\n" + SEMICOLONS,
    "empty rows": CSV.replace("\ne2", "\n\n,,\n  \ne2") + ",,\n\n",
    "padding": CSV.replace(",", " , ").replace("e1 ", '"e1" '),
    "empty last column": CSV.replace("\n", ",\n"),
    "index column": "".join(f"{n or ''},{line}" for n, line in enumerate(CSV.splitlines(True))),
    "unused column with line breaks": CSV.replace("\n", ',"a\n""b"",c"\n'),
    "unused column in a code page": CSV.encode().replace(b"\n", b",caf\xe9\n"),
}


@pytest.mark.parametrize("block_bytes", [7, 100_000])
@pytest.mark.parametrize("name", SAME)
def test_another_spelling_gives_the_same_rows(name, block_bytes, read, decode, monkeypatch):
    monkeypatch.setattr(source, "_BLOCK_BYTES", block_bytes)
    monkeypatch.setattr(table, "SAMPLE_LINES", 4 if block_bytes == 7 else 1000)
    assert read(SAME[name]) == ROWS
    assert decode(SAME[name])[1].skipped.rows == 0


@pytest.mark.parametrize("name", ["csv", "jsonl gzip", "parquet", "utf-16 with tabs"])
def test_standard_input_reads_as_a_file_does(name, monkeypatch):
    content = SAME[name].encode() if isinstance(SAME[name], str) else SAME[name]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(content)))
    assert list(read_scored(source.STANDARD_INPUT)) == ROWS


REFUSED = {
    "empty": ("", "is empty"),
    "blank": ("\n \n", "is empty"),
    "header only": ("score,label\n", "a header but no rows"),
    "no header": (CSV.partition("\n")[2], "no column 'score', only 'e1', .*score = .\\[1\\]"),
    "other name": (CSV.replace("score", "proba"), "'proba', 'label'; set predictions.score"),
    "no labels": ("event_id,score\ne1,0.5\n", "no column 'label'.*--labels"),
    "no labels in json": ('{"score": 0.5, "y": 1}\n', "no row has 'label'.*'score', 'y'"),
    "spaces": (CSV.replace(",", " "), "separate the fields by commas"),
    "same name twice": ("score,score,label\n1,2,1\n", "any of the columns 'score', 'score'"),
    "nearly the same name": ("Score,SCORE,label\n1,2,1\n", "any of the columns 'Score', 'SCORE'"),
    "named classes": ("score,label\n1,Good\n2,Poor\n", "line 2: .*'Good'.*labels.positive"),
    "bare decimal commas": (CSV.replace(".", ","), "line 2: more fields .* needs quotes"),
    "comma or thousands": ('score,label\n850,0\n"1,250",1\n', "line 3, column 'score'.*1250"),
    "point or thousands": ("score;label\n0,5;0\n1.250;1\n", "line 3, column 'score'.*1250"),
    "a comma among semicolons": ("score;label\n1,250;1\n980;0\n12;0\n", "line 2, .*1250"),
    "a point among semicolons": ("score;label\n980;0\n1.250;1\n12;0\n", "line 3, .*1250"),
    "percent or thousands": ("score;label\n1,250%;1\n980%;0\n", "line 2, .*1250"),
    "rounded ids": (CSV.replace("e2", "1.23457E+17"), "line 3.*export the column as text"),
    "open quote": (CSV.replace("e2", '"e2'), "line 3 opens a quote"),
    "open quote at the end": (CSV.replace("e4", '"e4'), "line 5 opens a quote"),
    "two stray quotes": (CSV.replace("e2", '"e2').replace("e4", '"e4'), "line 3 opens a quote"),
    "code page": (CSV.encode("cp1252"), "line 4 has the byte 0xe9.*--encoding"),
    "code page in json": (JSONL.encode("cp1252"), "line 3 has the byte 0xe9.*--encoding"),
    "broken utf-16": (CSV.encode("utf-16")[:-1], "not valid utf-16"),
    "utf-16 that shows no sign at its start": (
        CSV.replace("event_id", "номер").encode("utf-16-le"),
        "--encoding utf-16-le",
    ),
    "cut json array": (ARRAY[:-1], "item 5 is cut short"),
    "json array cut in an item": (ARRAY[:-9], "item 4 is cut short"),
    "broken json array": (ARRAY.replace("0.125", "0.1.25"), "item 2 is cut short or not valid"),
    "empty json array": ("[ ]", "is empty"),
    "cut gzip": (SAME["csv gzip"][:-12], "cut short"),
    "damaged gzip": (SAME["csv gzip"][:-8] + bytes(8), "damaged"),
    "cut parquet": (PARQUET[:-20], "cannot be read as Parquet"),
    "zip": (archive("zip"), "no .xlsx workbook"),
    "tar": (archive("tar"), "tar archive"),
    "picture": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\1\0", "not CSV, JSON, Parquet or a workbook"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_an_unreadable_or_ambiguous_file_is_refused_with_the_cause(name, read):
    content, cause = REFUSED[name]
    with pytest.raises(UsageError, match=cause):
        read(content)


@pytest.mark.parametrize(
    ("separator", "score", "weights"),
    [
        (";", "0,5", ["1,250", "2,5"]),
        (";", "1", ["1,250", "1\u202f500,5"]),
        (";", "1", ["1,250", "12,5 %"]),
        (";", "0,5", ["1.250", "2.5"]),
        (";", "0.5", ["1.250", "980"]),
        (",", "1", ["1.250", "980"]),
    ],
)
def test_three_decimals_are_read_where_the_mark_is_known(separator, score, weights, decode):
    rows = ["score;label;w", *(f"{score};1;{weight}" for weight in weights)]
    records, _ = decode("\n".join(rows).replace(";", separator), predictions={"weight": "w"})
    assert records[0].weight == 1.25


@pytest.mark.parametrize("separator", ";\t")
@pytest.mark.parametrize("weight", ["1,250", "1.250"])
def test_a_weight_beside_decimal_commas_must_show_its_own_mark(separator, weight, decode):
    content = f"score;label;w\n0,5;1;{weight}\n0,25;0;980\n".replace(";", separator)
    with pytest.raises(UsageError, match=r"line 2, column 'w'.*1250"):
        decode(content, predictions={"weight": "w"})


def test_a_line_past_the_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr(source, "MAX_LINE_CHARACTERS", 30)
    assert read(CSV) == ROWS
    with pytest.raises(UsageError, match="line 6 is over 30 characters"):
        read(CSV + "x" * 31)


def test_a_long_unused_field_is_no_obstacle(read):
    assert read(f"score,label,text\n0.5,1,{'x' * 200_000}\n") == [("2", 0.5, 1)]


def test_a_named_encoding_reads_a_code_page(decode):
    records, _ = decode(CSV.encode("cp1252"), "cp1252")
    assert records[2].event_id == "é3".encode()
    records, _ = decode(("Оценки\n" + CSV).encode("utf-16-le"), "utf-16-le")
    assert records[2].event_id == "é3".encode()
    for content in CSV, CSV.encode("utf-16"), "":
        with pytest.raises(UsageError, match="'klingon' is unknown"):
            decode(content, "klingon")


def test_skipped_rows_are_counted_by_kind_with_their_lines(decode):
    bad = "a,oops,1\nb,n/a,0\nc,,1\nd,1\nevent_id,score,label\nf,#DIV/0!,1\ng,x,1\nh,1,2\n"
    _, reader = decode(CSV + bad)
    assert (reader.rows, reader.skipped.rows) == (12, 8)
    kinds = reader.skipped.kinds()
    assert [(kind.rows, [place for place, _ in kind.examples]) for kind in kinds] == [
        (4, ["line 6", "line 7", "line 11"]),
        *[(1, [f"line {line}"]) for line in (8, 9, 10, 13)],
    ]
    assert "field 'score' is 'oops'" in kinds[0].examples[0][1]


@pytest.mark.parametrize("seed", range(5))
def test_the_shortcut_and_the_csv_module_read_the_same(seed, decode, monkeypatch):
    rng = random.Random(seed)
    odd = ["", ",,", " , ,", "event_id,score,label", "a,1", "a,1,1,1", "NA,NA,NA", " b , 1e3 ,NULL"]
    odd += ['"c\nd",1,0', "007,0x1,1", "é,1,0", "a\0,1,1", "\x1a,nan,1", "a\\,1,1"]
    odd += [f"a,{it},1" for it in ("+1", ".5", "01", "1e999", "[1]", "true", "1_0", "5%", 2**70)]
    odd += ["a,1,1\rb,1,0"]
    lines = [rng.choice(odd) if rng.random() < 0.1 else f"e{n},0.{n},{n % 2}" for n in range(500)]
    content = "event_id,score,label\n" + "".join(it + rng.choice(["\n", "\r\n"]) for it in lines)
    monkeypatch.setattr(source, "_BLOCK_BYTES", 60)
    monkeypatch.setattr(table, "SAMPLE_LINES", 3)
    results, answers = [], []

    def spy(*arguments):
        answers.append(plain.plain_columns(*arguments))
        return answers[-1]

    for shortcut in (lambda *_: None), spy:
        monkeypatch.setattr(csv_table, "plain_columns", shortcut)
        records, reader = decode(content)
        results.append(([(it.event_id, it.score) for it in records], reader.skipped.kinds()))
    assert results[0] == results[1]
    assert sum(map(bool, answers)) > len(answers) / 2


def test_a_broken_json_line_is_skipped(decode):
    records, reader = decode(JSONL + '[1]\n{"event_id": "e5", "sco\n' + "[" * 100_000)
    assert (len(records), reader.skipped.rows) == (4, 3)


@pytest.mark.parametrize(
    "content",
    [
        "score,label\n1,Poor\n2,Good\n3,\n4,NA\n5,NULL\n",
        "\n".join(
            json.dumps({"score": 1, "label": it})
            for it in ["Poor", "Good", None, " ", float("nan")]
        ),
    ],
)
def test_a_missing_label_is_not_taken_for_the_other_class(content, read, decode):
    labels = {"positive": ["Poor"]}
    assert [row.label for row in read(content, labels=labels)] == [1, 0]
    _, reader = decode(content, labels=labels)
    assert (reader.pairing.unlabelled, reader.skipped.rows) == (3, 0)


@pytest.mark.parametrize(
    "time", ["02.03.2025 10:00", "2 Mar 2025 10:00:00", "02-MAR-2025 10:00", "1740909600,0"]
)
def test_a_spreadsheets_time_is_read_if_it_can_mean_one_thing(time, decode):
    [record], _ = decode(f"score;label;at\n1;1;{time}\n", predictions={"time": "at"})
    assert record.time_ms == 1_740_909_600_000


def test_ids_keep_every_digit(read):
    ids = [2**53 + 1, 2**64 + 1, 2**64 + 2]
    content = "".join(f'{{"event_id": {id_}, "score": 1, "label": 1}}\n' for id_ in ids)
    assert [row.event_id for row in read(content)] == list(map(str, ids))
    rows = read("event_id,score,label\n007,1,1\n42.0,1,1\n")
    assert [row.event_id for row in rows] == ["007", "42"]


@pytest.mark.parametrize(
    "content",
    [
        "out.p[1],label\n0.75,1\n",
        "Out_P_1,label\n0.75,1\n",
        'out.p,label\n"[0.25, 0.75]",1\n',
        '{"out": {"p": [0.25, 0.75]}, "label": 1}',
        '{"out.p": [0.25, 0.75], "label": 1}',
        parquet(out=[{"p": [0.25, 0.75]}], label=[True]),
        parquet(
            out=pa.array([[("p", [0.25, 0.75])]], pa.map_(pa.string(), pa.list_(pa.float32()))),
            label=[1],
        ),
    ],
    ids=range(7),
)
def test_a_path_finds_flat_and_nested_columns(content, read):
    assert [row.score for row in read(content, predictions={"score": "out.p[1]"})] == [0.75]


@pytest.mark.parametrize(("path", "column"), [("@key", "key"), ("@header.ce_id", "ce_id")])
def test_a_key_or_header_path_finds_a_column(path, column, read):
    assert read(CSV.replace("event_id", column), predictions={"id": path}) == ROWS


def test_parquet_types_are_read_as_their_values(decode):
    content = parquet(
        score=[Decimal("0.25")],
        label=pa.array([1], pa.int8()),
        at=pa.array([1_700_000_000_123_456_789], pa.timestamp("ns", "Asia/Tokyo")),
        model=pa.array(["a"]).dictionary_encode(),
    )
    [record], _ = decode(content, predictions={"time": "at", "model": "model"})
    assert (record.score, record.time_ms) == (0.25, 1_700_000_000_123)
    assert unpack_route(record.route) == ("a", {})


@pytest.mark.parametrize(
    "name", ["csv", "jsonl", "json array", "parquet", "csv gzip", "utf-16 with tabs"]
)
def test_a_mangled_file_never_crashes(name, read):
    rng = random.Random(name)
    clean = SAME[name].encode() if isinstance(SAME[name], str) else SAME[name]
    refused = 0
    for _ in range(150):
        start = rng.randrange(len(clean))
        noise = bytes(rng.choices(b'\0\n\r",;{[\\\xff\xd81e', k=rng.randrange(4)))
        try:
            rows = read(clean[:start] + noise + clean[start + rng.randrange(4) :])
        except UsageError:
            refused += 1
        else:
            assert 0 < len(rows) <= len(ROWS)
    assert 0 < refused < 150
