"""Compile the hot modules with mypyc."""

from pathlib import Path

from mypyc.build import mypycify
from setuptools import setup

ENGINE = sorted(str(p) for p in Path("src/nettwin/_engine").rglob("*.py") if p.name != "__init__.py")

setup(
    ext_modules=mypycify(ENGINE, opt_level="3", debug_level="0", group_name="nettwin._engine._native")
    if ENGINE
    else []
)
