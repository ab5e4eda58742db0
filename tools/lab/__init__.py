"""Real Linux TCP in virtual time. docs/lab.md is the manual."""

from tools.lab.errors import LabError
from tools.lab.guest.plan import Flow
from tools.lab.kinds import KINDS, draw
from tools.lab.machine import run_script
from tools.lab.path import Path
from tools.lab.runs import Run, run

__all__ = ["KINDS", "Flow", "LabError", "Path", "Run", "draw", "run", "run_script"]
