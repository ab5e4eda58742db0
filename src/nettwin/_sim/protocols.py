"""Find a protocol by its name, by `file.py:Class`, or as a class."""

import hashlib
import pickle
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from nettwin._engine.cc.adapter import ControllerAdapter
from nettwin._engine.cc.controller import Controller
from nettwin._engine.cc.registry import BUILT_IN
from nettwin._errors import InputError, NettwinError
from nettwin._sim.user_controller import CongestionControl

ProtocolChoice = str | type[CongestionControl]

UNCONTROLLED = "none"


@dataclass(frozen=True)
class Protocol:
    """A named source of fresh controllers. `create` is None for a stream without congestion control.

    It can be pickled, and a user's code then goes with it: `origin` is the class, or its file's path
    and text and its name there.
    """

    name: str
    create: Callable[[], Controller] | None
    built_in: bool = True
    origin: type | tuple[str, bytes, str] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        if self.origin is None:
            return find_protocol, (self.name,)
        if isinstance(self.origin, tuple):
            return _from_source, self.origin
        return _from_pickle, (self.name, _pickle_with_code(self.origin))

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
        try:
            source = Path(file).read_bytes()
        except OSError as error:
            raise InputError(f"{file}: cannot read the controller: {error.strerror}") from error
        return _load_source(file, source, name)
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
    return Protocol(
        candidate.__name__,
        lambda: ControllerAdapter(candidate(), CongestionControl),
        built_in=False,
        origin=candidate,
    )


def _load_source(file: str, source: bytes, name: str) -> Protocol:
    module = _import_source(Path(file), source)
    if not hasattr(module, name):
        raise InputError(f"{file} defines no {name!r}; write the controller's class name after the colon")
    return replace(_from_class(getattr(module, name), f"{file}:{name}"), origin=(file, source, name))


@lru_cache(maxsize=32)
def _from_source(file: str, source: bytes, name: str) -> Protocol:
    """On a worker, which runs a file once however many tasks bring it."""
    return _load_source(file, source, name)


def _from_pickle(name: str, pickled: bytes) -> Protocol:
    try:
        return _from_class(pickle.loads(pickled), name)
    except ImportError as error:
        raise InputError(f"controller {name} could not be loaded on a worker: {error}; install it") from None


def _pickle_with_code(controller: type) -> bytes:
    """Include the code of the class and of its bases, unless they come from an installed package."""
    import cloudpickle

    names = {base.__module__ for base in controller.__mro__} - {CongestionControl.__module__, "__main__"}
    modules = [sys.modules.get(name) for name in names - cloudpickle.list_registry_pickle_by_value()]
    own = [module for module in modules if _is_users(getattr(module, "__file__", None))]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(controller))
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(
            f"controller {controller.__name__} cannot be sent to a worker: {error}; "
            "use jobs=1, or name it as FILE.py:CLASS"
        ) from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def _is_users(file: str | None) -> bool:
    if file is None or not file.endswith(".py") or Path(file).is_relative_to(Path(pickle.__file__).parent):
        return False
    return not {"site-packages", "dist-packages"} & set(Path(file).parts)


def _import_source(path: Path, source: bytes) -> types.ModuleType:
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
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if not _is_ours(frame.filename)]
    place = ""
    if frames:
        last = frames[-1]  # the code of a pickled class has lost its file's name
        place = f" at {last.name if last.filename.startswith('<') else last.filename}, line {last.lineno}"
    return f"{place}: {type(error).__name__}: {error}"


def _is_ours(filename: str) -> bool:
    """Compiled modules name their source as it lay at the build; a user's file may be on another machine."""
    path = Path(filename)
    return (
        path.resolve().is_relative_to(Path(__file__).parents[1])
        if path.is_file()
        else "nettwin" in path.parts
    )
