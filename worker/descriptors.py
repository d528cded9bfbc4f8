"""The process's limit on open files, which Kafka's sockets and the state directory share."""

import errno
import os
import resource
from contextlib import suppress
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


def have_run_out() -> bool:
    try:
        return 0 <= _limit() < len(os.listdir("/dev/fd")) + _LAST_FEW
    except OSError as error:
        return is_shortage(error)


def _limit() -> int:
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]


def is_shortage(error: BaseException) -> bool:
    """By its text, since librdkafka passes on no error number."""
    return os.strerror(errno.EMFILE) in str(error)


def shortage() -> WorkerError:
    return WorkerError(
        f"too many open files: the process may have {_limit():,}; nothing is lost: raise the hard "
        "limit (ulimit -Hn, or LimitNOFILE under systemd), or share the partitions among more "
        "workers"
    )
