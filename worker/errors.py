"""Failures that end a command with one line: the cause, then what to do about it."""


class WorkerError(Exception):
    """Something outside the user's config and input went wrong."""

    exit_code = 1


class UsageError(WorkerError):
    """The config or the input is wrong, so running again will not help."""

    exit_code = 2
