"""Compile every module that starts with a `# cython:` line. The rest is in pyproject.toml."""

import os
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

# `make sanitize` and `make fuzz` give their own.
FLAGS = os.environ.get("AUC_BUILD_FLAGS", "-O3 -g0 -Wno-unused-function").split()


def is_compiled(path: Path) -> bool:
    return path.read_bytes().startswith(b"# cython:")


extensions = [
    Extension(
        ".".join(path.with_suffix("").parts),
        [str(path)],
        include_dirs=[str(path.parent)],
        # A fused multiply-add would hide the rounding errors that the engine keeps track of.
        extra_compile_args=[*FLAGS, "-ffp-contract=off"],
    )
    for package in ("auc_engine", "worker")
    for path in sorted(Path(package).rglob("*.py"))
    if is_compiled(path)
]

setup(
    ext_modules=cythonize(extensions, build_dir="build/cython", language_level=3),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
