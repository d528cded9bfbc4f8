"""The two ways in which a state directory fails: its files are damaged, or the machine refuses."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Final

from worker import descriptors
from worker.core.framing import DamagedStateError
from worker.errors import WorkerError

_OUT_OF_ROOM: Final = (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


class DamagedDirectoryError(DamagedStateError):
    """Files fail their checksums, are missing, or do not belong. The journal can replace them."""


@contextmanager
def disk_errors(directory: Path) -> Iterator[None]:
    """Tell damage, which a rebuild mends, from a failure of the machine, which deletes nothing."""
    try:
        yield
    except OSError as error:
        if error.errno == errno.EMFILE or descriptors.have_run_out():
            raise descriptors.shortage() from None
        if error.errno == errno.ENOENT and not directory.exists():
            raise DamagedDirectoryError(str(error)) from None
        remedy = "free some disk space, or point" if error.errno in _OUT_OF_ROOM else "point"
        raise WorkerError(
            f"cannot write the state directory {directory}: {error}; nothing is lost: "
            f"{remedy} state.dir at a writable disk with room"
        ) from None
