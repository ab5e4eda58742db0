"""What an export is made of, before it is written to a folder."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Bundle:
    """The files that stand for a twin in another tool.

    Attributes:
        files: The text of each file, by its name in the folder.
        command: How to run the export from its folder.
        dropped: What the tool could not carry, one sentence each.
        executable: The names of the files that are scripts.
    """

    files: dict[str, str]
    command: str
    dropped: tuple[str, ...]
    executable: frozenset[str] = frozenset()
