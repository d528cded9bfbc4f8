"""The process's limit on open files, which Kafka's sockets and the state directory share."""

import errno
import os
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Final

from worker.errors import WorkerError

_ENOUGH: Final = 2**20
_MACOS_MOST: Final = 10_240  # its hard limit is infinite, and it refuses a soft one above this
_LAST_FEW: Final = 8


def raise_limit() -> None:
    """Take what the hard limit allows. The soft one is often 1,024, for the sake of `select`."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    for wanted in (_ENOUGH, _MACOS_MOST) if hard == resource.RLIM_INFINITY else (hard,):
        with suppress(ValueError, OSError):
            if soft != resource.RLIM_INFINITY and wanted > soft:
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return


def limit() -> int:
    soft = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return _ENOUGH if soft == resource.RLIM_INFINITY else soft


def spare() -> int:
    """How many more files can be opened."""
    try:
        return limit() - len(os.listdir("/dev/fd"))
    except OSError as error:
        return 0 if is_shortage(error) else limit()


def have_run_out() -> bool:
    return spare() < _LAST_FEW


def is_shortage(error: BaseException) -> bool:
    """By its text, since librdkafka passes on no error number."""
    return os.strerror(errno.EMFILE) in str(error)


def shortage() -> WorkerError:
    return WorkerError(
        f"too many open files: the process may have {limit():,}; nothing is lost: raise the hard "
        "limit (ulimit -Hn, or LimitNOFILE under systemd), or share the partitions among more "
        "workers"
    )


@contextmanager
def shortage_explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if is_shortage(error):
            raise shortage() from None
        raise
