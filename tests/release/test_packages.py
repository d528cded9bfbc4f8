"""Each way to install the project gives a compiled worker that runs away from the checkout.

These download libraries and compile everything several times, so `make test-packages` runs them.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from sklearn.metrics import roc_auc_score

from tools.wheels import build_wheel, pythons

ROOT = Path(__file__).parents[2]
LABELS = [row % 3 == 0 for row in range(50)]
SCORES = [(row * 7 % 11 + 3 * label) / 20 for row, label in enumerate(LABELS)]

pytestmark = pytest.mark.timeout(1800)


def run(*command, cwd, **variables):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["PIP_CONSTRAINT"] = environment["PIP_BUILD_CONSTRAINT"] = ROOT / "constraints.txt"
    done = subprocess.run(
        command, cwd=cwd, env=environment | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A repository of the files as they are now, committed or not, without what git ignores."""
    copy = tmp_path_factory.mktemp("source")
    listed = run("git", "ls-files", "-z", "-co", "--exclude-standard", cwd=ROOT)
    for name in listed.split("\0"):
        if (ROOT / name).is_file():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, copy / name)
    git = ["git", "-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for step in (["init"], ["add", "."], ["commit", "--message", "Copy the checkout"]):
        run(*git, *step, cwd=copy)
    return copy


def new_environment(python, folder):
    """Its home, and the command that installs into it."""
    home = folder / "environment"
    run(python, "-m", "venv", "--without-pip", home, cwd=folder)
    return home, [sys.executable, "-m", "pip", "--python", home, "install", "--no-compile"]


@pytest.mark.parametrize("kind", ["sdist", "git"])
def test_the_source_compiles_and_runs_elsewhere(kind, source, tmp_path):
    requirement = f"git+{source.as_uri()}"
    if kind == "sdist":
        run(sys.executable, "-m", "build", "--sdist", "--outdir", tmp_path / "dist", cwd=source)
        (requirement,) = (tmp_path / "dist").iterdir()
    home, install = new_environment(sys.executable, tmp_path)
    run(*install, requirement, cwd=tmp_path)
    check_installed(home, source, tmp_path)


@pytest.mark.parametrize("minor", pythons(), ids="3.{}".format)
def test_a_wheel_needs_no_compiler_and_passes_the_engines_tests(minor, source, tmp_path):
    python = pythons()[minor]
    wheel = build_wheel(python, source, tmp_path / "dist")
    assert re.search(rf"-cp3{minor}-cp3{minor}-manylinux", wheel.name)
    home, install = new_environment(python, tmp_path)
    no_compiler = {"PATH": home / "bin", "CC": "no-such-compiler"}
    run(*install, wheel, cwd=tmp_path, **no_compiler)
    check_installed(home, source, tmp_path)

    example = re.search(r"(?s)```python\n(.*?)```", (source / "README.md").read_text())[1]
    example = [home / "bin/python", "-c", f"{example}print(window.auc)"]
    assert run(*example, cwd=tmp_path) == "0.625\n"
    in_checkout = subprocess.run(example, cwd=source, capture_output=True, text=True)
    assert "run Python from another folder" in in_checkout.stderr.splitlines()[-1]

    run(*install, f"{wheel}[test]", cwd=tmp_path, **no_compiler)
    for name in ("tests", "docs"):
        shutil.copytree(source / name, tmp_path / name)
    shutil.copy(source / "pyproject.toml", tmp_path)
    tests = [home / "bin/python", "-m", "pytest", "-q", "tests/engine", "tests/decode"]
    summary = run(*tests, cwd=tmp_path).splitlines()[-1]
    assert re.match(r"\d+ passed in", summary), summary


def check_installed(home, source, tmp_path):
    (installed,) = home.glob("lib/*/site-packages")
    for path in [*source.glob("auc_engine/**/*.*"), *source.glob("worker/**/*.*")]:
        twin = installed / path.relative_to(source)
        assert twin.exists()
        if path.suffix == ".py" and path.read_bytes().startswith(b"# cython:"):
            assert list(twin.parent.glob(f"{twin.stem}.*.so")), f"{twin} is not compiled"

    rows = "".join(f"{score},{label:d}\n" for score, label in zip(SCORES, LABELS, strict=True))
    (tmp_path / "scored.csv").write_text("score,label\n" + rows)
    command = home / "bin/auc-worker"
    output = run(command, "replay", "scored.csv", "--report", "report.html", cwd=tmp_path)
    last = json.loads(output.splitlines()[-1])
    assert last["auc"] == pytest.approx(roc_auc_score(LABELS, SCORES), abs=1e-12)
    assert "<svg" in (tmp_path / "report.html").read_text()
    # With no extra installed, the other commands must still load.
    modules = "worker.kafka.group.member, worker.check, worker.demo.broker"
    run(home / "bin/python", "-c", f"import {modules}", cwd=tmp_path)
