"""`make wheel`: build a manylinux wheel for each Python from 3.11 that this machine has.

auditwheel gives each the oldest manylinux tag that its symbols allow, so the machine's glibc
decides how old a Linux can install it.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
OLDEST_MINOR = 11
# It prints nothing for a Python that cannot build or load an ordinary extension.
PROBE = """
import os, sys, sysconfig
headers = os.path.exists(sysconfig.get_path("include") + "/Python.h")
if headers and sys.implementation.name == "cpython" and not sys.abiflags:
    print(sys.version_info.minor)
"""


def pythons() -> dict[int, Path]:
    """By minor version: this one, and the first of each other on the path or under pyenv."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    found = {sys.version_info.minor: Path(sys.executable)}
    for folder in [*map(Path, os.get_exec_path()), *sorted(pyenv.glob("versions/*/bin"))]:
        for python in sorted(folder.glob("python3.*")):
            named = re.fullmatch(r"python3\.(\d+)", python.name)
            if named and int(named[1]) >= OLDEST_MINOR and int(named[1]) not in found:
                probed = subprocess.run([python, "-c", PROBE], capture_output=True, text=True)
                if probed.stdout.strip() == named[1]:
                    found[int(named[1])] = python
    return dict(sorted(found.items()))


def build_wheel(python: Path, source: Path, folder: Path) -> Path:
    """It builds from an sdist, so that nothing compiled earlier gets in."""
    constraints = str(ROOT / "constraints.txt")
    environment = os.environ | {
        "PIP_CONSTRAINT": constraints,
        "PIP_BUILD_CONSTRAINT": constraints,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",  # for patchelf
    }

    def run(*arguments: object) -> None:
        command = [sys.executable, "-m", *map(str, arguments)]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        if done.returncode:
            raise SystemExit(f"{' '.join(command)} failed:\n{(done.stdout + done.stderr)[-3000:]}")

    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        run("build", "--sdist", "--outdir", scratch, source)
        (sdist,) = scratch.glob("*.tar.gz")
        run("pip", "--python", python, "wheel", "--no-deps", "--no-cache-dir", "-w", scratch, sdist)
        run("auditwheel", "repair", "--wheel-dir", scratch / "repaired", *scratch.glob("*.whl"))
        (repaired,) = (scratch / "repaired").iterdir()
        folder.mkdir(parents=True, exist_ok=True)
        (folder / repaired.name).write_bytes(repaired.read_bytes())
    return folder / repaired.name


if __name__ == "__main__":
    for python in pythons().values():
        print(build_wheel(python, ROOT, ROOT / "dist").relative_to(ROOT), flush=True)
