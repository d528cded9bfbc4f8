"""Run the tests of the compiled modules on the copy that `make sanitize` has built.

A sanitizer ends the process at its first report. Reports go to files, so that neither pytest's
capturing nor a test that expects a command to fail can hide one.
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

FOLDERS = ["engine", "decode", "core", "pool", "state", "fuzz"]
FILES = ["replay/test_shortcuts.py", "replay/test_order.py"]  # those of its compiled modules
# Python is not built with them. AddressSanitizer must come first, and wraps C++'s `throw`.
RUNTIMES = ["libasan.so", "libubsan.so", "libstdc++.so.6"]


def library(name):
    command = ["gcc", f"-print-file-name={name}"]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout.strip()


def main(arguments):
    modules = [path for package in ("auc_engine", "worker") for path in Path(package).rglob("*.so")]
    if not modules or not all(b"__asan_init" in path.read_bytes() for path in modules):
        sys.exit("These modules have no sanitizer compiled in: run `make sanitize`")
    named = any(argument.startswith("tests") for argument in arguments)
    paths = [] if named else [f"tests/{name}" for name in FOLDERS + FILES]
    with TemporaryDirectory() as logs:
        environment = os.environ | {
            "LD_PRELOAD": " ".join(map(library, RUNTIMES)),
            "ASAN_OPTIONS": f"detect_leaks=0:log_path={logs}/report",  # Python frees little at exit
            "UBSAN_OPTIONS": f"print_stacktrace=1:log_path={logs}/report",
            "PYTHONMALLOC": "malloc",  # or small blocks would have no guards between them
        }
        command = [sys.executable, "-m", "pytest", "--capture=sys", *paths, *arguments]
        status = subprocess.run(command, env=environment).returncode
        reports = [path.read_text(errors="replace") for path in Path(logs).iterdir()]
    sys.exit("\n".join(reports) if reports else status)


if __name__ == "__main__":
    main(sys.argv[1:])
