"""Each way to install the project gives a compiled worker that runs away from the checkout.

These download libraries and compile everything three times, so `make test-packages` runs them.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from sklearn.metrics import roc_auc_score

ROOT = Path(__file__).parents[2]
LABELS = [row % 3 == 0 for row in range(50)]
SCORES = [(row * 7 % 11 + 3 * label) / 20 for row, label in enumerate(LABELS)]

pytestmark = pytest.mark.timeout(1800)


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment["PIP_CONSTRAINT"] = environment["PIP_BUILD_CONSTRAINT"] = ROOT / "constraints.txt"
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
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


def requirement(kind, source, folder):
    if kind == "git":
        return f"git+{source.as_uri()}"
    run(sys.executable, "-m", "build", f"--{kind}", "--outdir", folder, cwd=source)
    (built,) = folder.iterdir()
    return built


@pytest.mark.parametrize("kind", ["wheel", "sdist", "git"])
def test_the_package_is_whole_and_runs_elsewhere(kind, source, tmp_path):
    home = tmp_path / "environment"
    run(sys.executable, "-m", "venv", "--without-pip", home, cwd=tmp_path)
    pip = [sys.executable, "-m", "pip", "--python", home, "install", "--no-compile"]
    run(*pip, requirement(kind, source, tmp_path / "dist"), cwd=tmp_path)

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
