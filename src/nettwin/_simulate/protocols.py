"""Find a protocol by its name, by `file.py:Class`, or as a class."""

import hashlib
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from nettwin._engine.congestion.controller import Controller
from nettwin._engine.congestion.foreign import Foreign
from nettwin._engine.congestion.registry import BUILT_IN
from nettwin._errors import InputError, NettwinError
from nettwin._simulate.user_controller import CongestionControl

ProtocolChoice = str | type[CongestionControl]

UNCONTROLLED = "none"


@dataclass(frozen=True)
class Protocol:
    """A named source of fresh controllers. `create` is None for a stream without congestion control."""

    name: str
    create: Callable[[], Controller] | None
    built_in: bool = True

    @contextmanager
    def blame(self) -> Iterator[None]:
        """Report an exception from a user's controller as bad input, with its place."""
        try:
            yield
        except Exception as error:
            if self.built_in or isinstance(error, NettwinError | MemoryError):
                raise
            raise InputError(f"controller {self.name} failed{_describe(error)}") from error


def find_protocol(choice: ProtocolChoice) -> Protocol:
    if not isinstance(choice, str):
        return _from_class(choice, repr(choice))
    if choice.lower() == UNCONTROLLED:
        return Protocol(UNCONTROLLED, None)
    file, colon, name = choice.rpartition(":")
    if colon and file:
        module = _import_file(Path(file))
        if not hasattr(module, name):
            raise InputError(f"{file} defines no {name!r}; write the controller's class name after the colon")
        return _from_class(getattr(module, name), choice)
    if choice.lower() not in BUILT_IN:
        raise InputError(
            f"unknown protocol {choice!r}; choose one of {', '.join(BUILT_IN)}, "
            "or name your own as FILE.py:CLASS"
        )
    return Protocol(choice.lower(), BUILT_IN[choice.lower()])


def cross_protocol(name: str) -> Callable[[], Controller]:
    """The controller of a competing flow. Only built-in ones: a twin file must never name code to run."""
    if name.lower() not in BUILT_IN:
        raise InputError(f"unknown protocol {name!r} for cross traffic; choose from {', '.join(BUILT_IN)}")
    return BUILT_IN[name.lower()]


def _from_class(candidate: object, shown: str) -> Protocol:
    if not (isinstance(candidate, type) and issubclass(candidate, CongestionControl)):
        raise InputError(f"{shown} is not a controller; give a subclass of nettwin.CongestionControl")
    return Protocol(candidate.__name__, lambda: Foreign(candidate(), CongestionControl), built_in=False)


def _import_file(path: Path) -> types.ModuleType:
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the controller: {error.strerror}") from error
    module = types.ModuleType(f"nettwin_controller_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up here
    try:
        exec(compile(source, str(path), "exec"), module.__dict__)
    except Exception as error:
        raise InputError(f"{path} could not be loaded{_describe(error)}") from error
    return module


def _describe(error: Exception) -> str:
    """The innermost place outside this package, then the exception."""
    package = Path(__file__).parents[1]
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename).is_file() and not Path(frame.filename).resolve().is_relative_to(package)
    ]
    place = f" at {frames[-1].filename}, line {frames[-1].lineno}" if frames else ""
    return f"{place}: {type(error).__name__}: {error}"
