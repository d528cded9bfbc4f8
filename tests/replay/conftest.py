"""Run `auc-worker replay` in this process, in a directory of the test's own."""

import json
import signal
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
import structlog

from worker import cli


class Result(NamedTuple):
    code: int
    output: str
    errors: str

    @property
    def updates(self):
        assert self.code == 0, self.errors
        return [json.loads(line) for line in self.output.splitlines()]

    @property
    def last(self):
        return self.updates[-1]

    def logged(self, start):
        events = map(json.loads, self.errors.splitlines())
        return [event for event in events if event["event"].startswith(start)]


def toml_lines(value, keys=()):
    if not isinstance(value, dict):
        return [f"{'.'.join(map(json.dumps, keys))} = {json.dumps(value)}\n"]
    return [line for key, item in value.items() for line in toml_lines(item, (*keys, key))]


def save(name, content):
    """A list becomes JSON Lines. A path is there already."""
    if isinstance(content, Path):
        return str(content)
    if isinstance(content, list):
        content = "".join(json.dumps(row) + "\n" for row in content)
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return name


@pytest.fixture
def replay(tmp_path, monkeypatch, capsys):
    """`replay(content, labels_content, "--option", ..., window={"size": 2})`"""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    logging = structlog.get_config()

    def run(content, label_content=None, /, *options, **tables):
        arguments = [save("data", content), *options]
        arguments += ["--config", save("worker.toml", "".join(toml_lines(tables)))]
        if label_content is not None:
            arguments += ["--labels", save("labels", label_content)]
        monkeypatch.setattr(sys, "argv", ["auc-worker", "replay", *arguments])
        with pytest.raises(SystemExit) as end:
            cli.main()
        return Result(end.value.code or 0, *capsys.readouterr())

    yield run
    structlog.configure(**logging)
