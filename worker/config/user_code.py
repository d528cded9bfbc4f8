"""The user's own functions, which a config names as "module:name".

A module is looked for on Python's path, then beside the config file, then in the working
directory. Only a command that calls a function imports it.
"""

import inspect
import os
import pkgutil
import re
import sys
import traceback
from pathlib import Path
from typing import Annotated, Any, Final

from pydantic import AfterValidator

from worker.errors import UsageError

FAILURES: Final = (Exception, SystemExit)  # a user's `sys.exit` must not pass for a clean stop

_LOGIN: Final = re.compile(r"(?<=://)\S*@")
_MAX_TEXT: Final = 200

_config_folder: list[str] = []


def _check_name(name: str) -> str:
    if not re.fullmatch(r"\w[\w.]*:\w[\w.]*", name := name.strip()):
        raise ValueError('must be "module:function", as "mine:read" is for read in mine.py')
    return name


CodeName = Annotated[str, AfterValidator(_check_name)]


def look_beside(config: Path) -> None:
    _config_folder[:] = [str(config.absolute().parent)]


def load_function(setting: str, name: str, arguments: list[str], *, secret: bool = False) -> Any:
    """What `name` names, to be called with these arguments. A class is made first.

    Raises UsageError. If it handles a `secret`, the text of its exceptions is left out.
    """
    sys.path += [it for it in dict.fromkeys([*_config_folder, os.getcwd()]) if it not in sys.path]
    doing = "import"
    try:
        function = pkgutil.resolve_name(name)
        if isinstance(function, type):
            doing = "make an instance, with no arguments, of"
            function = function()
    except FAILURES as error:
        why = _why_not(error, name.partition(":")[0], secret)
        raise UsageError(f"{setting}: cannot {doing} {name} ({why})") from None
    if not _takes(function, arguments):
        raise UsageError(f"{setting}: {name} must be a function of ({', '.join(arguments)})")
    return function


def describe_failure(error: BaseException, *, secret: bool = False) -> str:
    """An exception's type and text, on one short line, with no URL's login."""
    text = "" if secret else _LOGIN.sub("", " ".join(str(error)[: 10 * _MAX_TEXT].split()))
    text = text[:_MAX_TEXT] + "..." * (len(text) > _MAX_TEXT)
    text = text if text.isprintable() else repr(text)
    return f"{type(error).__name__}: {text}" if text else type(error).__name__


def _why_not(error: BaseException, module: str, secret: bool) -> str:
    if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
        return f"{error} on Python's path, beside the config file or in the working directory"
    if isinstance(error, AttributeError) and inspect.ismodule(error.obj):
        return f"{error}; it is {getattr(error.obj, '__file__', None) or 'no file of yours'}"
    is_plain = isinstance(error, ImportError | AttributeError | SyntaxError)
    why = describe_failure(error, secret=secret and not is_plain)
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__") == module:
            return f"{why}, at line {line} of {frame.f_code.co_filename}"
    return why


def _takes(function: Any, arguments: list[str]) -> bool:
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        return False
    except ValueError:  # one that is written in C need not say
        pass
    return not inspect.iscoroutinefunction(function)
