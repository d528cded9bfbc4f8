"""The command as a process and as a user meets it: pipes, a terminal, mistakes and warnings."""

import gzip
import json
import os
import pty
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SCORED = "event_id,score,label\na,0.9,1\nb,0.1,0\n"
TIMED = {"predictions": {"time": "at"}, "labels": {"time": "at"}}


def many_rows(count):
    rows = (f"e{n},{n * 7919 % 1000},{n % 2},m{n % 5}\n" for n in range(count))
    return "event_id,score,label,model\n" + "".join(rows)


def start(*arguments, stderr=subprocess.PIPE, **variables):
    return subprocess.Popen(
        [sys.executable, "-m", "worker", "replay", *map(str, arguments)],
        cwd=ROOT,
        env=os.environ | variables,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=stderr,
        # A shell's background job would pass on that it ignores Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def test_every_run_gives_the_same_bytes(tmp_path):
    content, results = gzip.compress(many_rows(3000).encode()), []
    for seed, zone in [("1", "UTC0"), ("2", "JST-9")]:
        variables = {"PYTHONHASHSEED": seed, "TZ": zone, "AUC_WORKER__PREDICTIONS__MODEL": "model"}
        with start("-", "--report", tmp_path / "out.html", **variables) as process:
            output, errors = process.communicate(content)
        assert process.returncode == 0, errors
        assert json.loads(errors.splitlines()[-1])["joined"] == 3000
        results.append((output, (tmp_path / "out.html").read_bytes()))
    assert results[0] == results[1]
    assert len(results[0][0].splitlines()) == 5


def test_a_reader_that_has_had_enough_is_no_error(tmp_path):
    (data := tmp_path / "data").write_text(many_rows(5000))
    with start(data, AUC_WORKER__OUTPUT__EVERY="5") as process:
        assert json.loads(process.stdout.readline())["sequence"] == 1
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_a_terminal_shows_progress_and_the_line_is_erased(tmp_path):
    (data := tmp_path / "data").write_text(many_rows(5000))
    ours, theirs = pty.openpty()
    with start(data, stderr=theirs) as process:
        os.close(theirs)
        output, _ = process.communicate()
    shown = b""
    with suppress(OSError):  # how Linux ends a terminal's output
        while chunk := os.read(ours, 4096):
            shown += chunk
    os.close(ours)
    progress, _, afterwards = shown.decode().rpartition("\r\x1b[K")
    assert "%" in progress
    assert "rows" in progress
    assert "replayed" in afterwards
    assert json.loads(output.splitlines()[-1])["pairs_seen"] == 5000


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_stopped_run_fails_and_leaves_no_files(stop, tmp_path):
    with start("-", TMPDIR=str(tmp_path), AUC_WORKER__STATE__MEMORY_MB="0.01") as process:
        process.stdin.write(many_rows(3000).encode())
        process.stdin.flush()
        assert process.stdout.readline()
        process.send_signal(stop)
        assert process.wait() != 0
        assert b"Traceback" not in process.stderr.read()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("arguments", "tables", "cause"),
    [
        ((SCORED.replace("score", "p"),), {}, "no column 'score'"),
        ((SCORED, None, "--labels", "absent"), {}, "cannot read absent"),
        ((SCORED, None, "--report", "data"), {}, "would overwrite an input"),
        ((SCORED, None, "--report", "worker.toml"), {"window": {"size": 5}}, "is not .html"),
        ((SCORED, None, "--report", "absent/out.html"), {}, "its directory must exist"),
        ((SCORED, SCORED), {"labels": {"time": "at"}}, "both predictions.time and labels.time"),
        ((SCORED,), {"window": {"size": 0}}, "window.size"),
    ],
)
def test_a_mistake_exits_2_with_one_line_and_no_output(arguments, tables, cause, replay):
    result = replay(*arguments, **tables)
    assert (result.code, result.output) == (2, "")
    [line] = result.errors.splitlines()
    assert cause in line


def test_a_clean_file_gets_no_warning(replay):
    [event] = replay(SCORED).logged("")
    assert [event[key] for key in ("level", "rows", "joined", "auc")] == ["info", 2, 2, 1.0]


@pytest.mark.parametrize(
    ("files", "tables", "note"),
    [
        ((SCORED + "c,0.5,\n",), {}, "Rows with no label: 1"),
        ((SCORED + "a,0.5,1\n",), {}, "count once: 1. If they come from different models"),
        ((SCORED, "event_id,label\na,1\nb,0\na,0\n"), {}, "correct an earlier one"),
        ((SCORED, "event_id,label\nA,1\nB,0\n"), {}, "2 of 2 labels found no prediction"),
        ((SCORED, "event_id,label\n"), {}, "labels has no labels"),
        ((SCORED,), {"labels": {"positive": ["fraud"]}}, "No label is positive"),
        ((SCORED, "event_id,label\na,1\n"), {}, "set join.on_timeout"),
        (([{"score": 1, "label": 1}],), {"predictions": {"segments": {"c": "x"}}}, "a field 'x'?"),
        ((SCORED,), {"window": {"duration": "1h"}}, "no time passes"),
        (("score,label,at\n1,1,4500\n",), TIMED, "is read as 1970"),
        (("score,label,at\n1,1,2025-03-01\n0,0,2025-01-01\n", None, "--no-sort"), TIMED, "to 59d"),
        (
            (many_rows(10),),
            {"predictions": {"model": "model"}, "window": {"max_windows": 2}},
            "window.max_windows is 2",
        ),
        (
            ("score,label,m\n1,1,a\n0,0,b\n1,1,b\n",),
            {"predictions": {"model": "m"}, "window": {"max_windows": 1}, "forecast": {"size": 10}},
            "no forecast, as window.max_windows is 1. Predictions left out: 2.",
        ),
    ],
)
def test_what_the_join_dropped_or_merged_is_pointed_out(files, tables, note, replay):
    result = replay(*files, **tables)
    assert result.code == 0
    assert note in result.errors


def test_a_name_cannot_steer_a_terminal(replay):
    name = "\x1b[2J\x9b0m\u202e\u2028é"
    result = replay([{"score": 1, "label": 1, "m": name}], predictions={"model": "m"})
    assert result.output.rstrip("\n").isprintable()
    assert result.last["model"] == name
