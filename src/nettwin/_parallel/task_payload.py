"""A call and its outcome as bytes, to and from a worker. Functions of a script travel with their code."""

import pickle
import traceback
from collections.abc import Callable
from typing import Any

import cloudpickle

from nettwin._errors import NettwinError


def pack(function: Callable[[Any], object], task: object) -> bytes:
    payload: bytes = cloudpickle.dumps((function, task))
    return payload


def execute(payload: bytes) -> bytes:
    """On the worker: make the call, and pack its result or its exception."""
    try:
        function, task = pickle.loads(payload)
        reply: bytes = cloudpickle.dumps((function(task), None))
    except Exception as error:
        if not isinstance(error, NettwinError):
            error.add_note(f"On the worker:\n{traceback.format_exc()}")
        reply = cloudpickle.dumps((None, error))
    return reply


def unpack(reply: bytes) -> Any:
    """The result of the call; or raise what the call raised."""
    result, error = pickle.loads(reply)
    if error is not None:
        raise error
    return result
