"""Run one target under libFuzzer: `python -m tests.fuzz.engine TARGET [its flags] CORPUS`.

Coverage comes from atheris for the Python modules, and from clang for the compiled ones.
"""

import sys
from pathlib import Path

import atheris

from tests.fuzz.targets import load

if __name__ == "__main__":
    with atheris.instrument_imports(include=["auc_engine", "worker"], enable_loader_override=False):
        check, seeds = load(sys.argv.pop(1))
    corpus = Path(sys.argv[-1])
    if corpus.is_dir():
        for number, seed in enumerate(seeds()):
            (corpus / f"seed-{number}").write_bytes(seed)
    atheris.Setup(sys.argv, check)
    atheris.Fuzz()
