"""Fuzz each target in turn, on the copy that `make fuzz` has built.

What a run learns stays in `corpus/` for the next. An input that fails is saved in `findings/`.
"""

import argparse
import os
import re
import subprocess
import sys
from pathlib import Path

import atheris

from tests.fuzz.targets import TARGETS

CHATTER = re.compile(r"#\d|INFO|\s*NEW_FUNC")
LIMITS = ["-timeout=20", "-rss_limit_mb=3072", "-malloc_limit_mb=512"]  # for one input


def command_for(name):
    environment = os.environ | {
        "LD_PRELOAD": str(Path(atheris.path()) / "asan_with_fuzzer.so"),
        "ASAN_OPTIONS": "detect_leaks=0",  # Python frees little at exit
        "PYTHONMALLOC": "malloc",  # or small blocks would have no guards between them
    }
    return [sys.executable, "-m", "tests.fuzz.engine", name, *LIMITS], environment


def fuzz(name, seconds):
    """Whether nothing was found."""
    corpus = Path("corpus", name)
    for folder in corpus, Path("findings"):
        folder.mkdir(parents=True, exist_ok=True)
    command, environment = command_for(name)
    command += [f"-max_total_time={seconds}", f"-artifact_prefix=findings/{name}-", str(corpus)]
    done = subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    output = done.stdout.decode(errors="replace")
    progress = re.findall(r"^#(\d+)\s.* cov: (\d+)", output, re.M)
    runs, edges = map(int, progress[-1]) if progress else (0, 0)
    if done.returncode:
        lines = [line[:300] for line in output.splitlines() if not CHATTER.match(line)]
        print("\n".join(lines[-100:]))
    verdict = f"FAILED, see {Path('findings').resolve()}" if done.returncode else "nothing found"
    print(f"{name}: {runs:,} inputs, {edges:,} edges, {verdict}", flush=True)
    return done.returncode == 0


def main():
    parser = argparse.ArgumentParser(prog="make fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"of {', '.join(TARGETS)}; all by default")
    parser.add_argument("--seconds", type=int, default=300, help="in all, shared evenly")
    parser.add_argument("--input", help="only run this finding, named by its absolute path")
    arguments = parser.parse_args()
    names = arguments.targets or list(TARGETS)
    if unknown := set(names) - TARGETS.keys():
        parser.error(f"there is no target {unknown.pop()}")
    if arguments.input:
        if len(names) != 1:
            parser.error("--input needs one target")
        command, environment = command_for(names[0])
        sys.exit(subprocess.run([*command, arguments.input], env=environment).returncode)
    seconds = max(1, arguments.seconds // len(names))
    passed = sum(fuzz(name, seconds) for name in names)
    print(f"{passed} passed, {len(names) - passed} failed")
    sys.exit(passed < len(names))


if __name__ == "__main__":
    main()
