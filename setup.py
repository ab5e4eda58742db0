"""Compile the hot modules with mypyc; without a C compiler, install them as plain Python and record why."""

import os
import sys
import sysconfig
import tempfile
from pathlib import Path

PACKAGE = Path("src/nettwin")

# The emulator's data plane calls the engine for every packet. It exists on Linux only.
DATA_PLANE = [
    "_emulate/monitor/keys.py",
    *(
        f"_emulate/dataplane/{name}.py"
        for name in (
            "delay_line",
            "ecn",
            "expectations",
            "flows",
            "headers",
            "loop",
            "timer",
            "transit",
            "waiter",
        )
    ),
]

# Each group is one shared library, and calls within it are direct. The values are globs under PACKAGE.
GROUPS = {
    "nettwin._engine._native": ["_engine/**/*.py", *(DATA_PLANE if sys.platform == "linux" else [])],
    "nettwin._infer.hmm._native": ["_infer/hmm/passes.py"],
    "nettwin._io.capture._native": [
        f"_io/capture/{name}.py" for name in ("containers", "flow_table", "headers", "link_layer")
    ],
}

# Fused multiply-adds round differently, and compiled runs must equal uncompiled ones.
FLAGS = ["-ffp-contract=off", "-DNDEBUG"]
# Inlining across the many small methods takes a fifth off a run. Each is used if the compiler knows it.
SPEED_FLAGS = [
    "-fno-semantic-interposition",
    "--param=max-inline-insns-auto=500",
    "--param=inline-unit-growth=150",
]

# nettwin/_compiled.py shows this file's text to the user.
REASON_FILE = PACKAGE / "_uncompiled.txt"


def sources(patterns):
    found = (path for pattern in patterns for path in PACKAGE.glob(pattern))
    return sorted(path.as_posix() for path in found if path.name != "__init__.py")


def builds(code, flags=()):
    """Whether this C code compiles and links with the compiler that setuptools would use."""
    import setuptools.errors as errors  # also provides distutils, which Python 3.12 dropped

    # isort: split
    from distutils.ccompiler import new_compiler
    from distutils.sysconfig import customize_compiler

    compiler = new_compiler()
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "probe.c")
        source.write_text(code)
        try:
            customize_compiler(compiler)
            headers = [sysconfig.get_path("include"), sysconfig.get_path("platinclude")]
            objects = compiler.compile(
                [str(source)], output_dir=folder, include_dirs=headers, extra_postargs=[*flags]
            )
            if os.name == "posix":
                compiler.link_shared_object(objects, str(Path(folder, "probe.so")))
        except (errors.CCompilerError, errors.BaseError, OSError):
            return False
    return True


def reason_not_to_compile():
    """Only a missing tool is a reason. With the tools at hand, any error in the build stops it."""
    again = "reinstall nettwin with pip's --force-reinstall --no-cache-dir, or run `make` in a checkout"
    if os.environ.get("NETTWIN_NO_COMPILE", "0") not in ("", "0"):
        return f"NETTWIN_NO_COMPILE was set when it was installed; unset it, then {again}"
    if builds("#include <Python.h>\nint probe;\n"):
        return None
    if builds("int probe;\n"):
        return f"Python's C headers were missing when it was installed; install python3-dev, then {again}"
    return f"no working C compiler was found when it was installed; install gcc or clang, then {again}"


def compile_group(name, files):
    from mypyc.build import mypycify

    options = [
        # Check only what is compiled: the package's own __init__ would bring in every dependency.
        *("--shadow-file", str(PACKAGE / "__init__.py"), str(PACKAGE / "_engine/__init__.py")),
        "--follow-imports=silent",
        "--cache-dir=build/mypy",  # a cache shared with the linter changes what the linter finds
    ]
    level = os.environ.get("MYPYC_OPT_LEVEL", "3")
    extensions = mypycify([*options, *files], opt_level=level, debug_level="0", group_name=name)
    if os.name == "posix":
        known = [flag for flag in SPEED_FLAGS if builds("int probe;\n", ["-Werror", flag])]
        for extension in extensions:
            extension.extra_compile_args = [*extension.extra_compile_args, *FLAGS, *known]
    return extensions


def extensions():
    if reason := reason_not_to_compile():
        print(f"warning: nettwin will be slow: {reason}", file=sys.stderr)
        REASON_FILE.write_text(reason + "\n", encoding="utf-8")
        return []
    REASON_FILE.unlink(missing_ok=True)
    groups = {name: files for name, patterns in GROUPS.items() if (files := sources(patterns))}
    return [extension for name, files in groups.items() for extension in compile_group(name, files)]


if sys.argv[1:] == ["--compiled-sources"]:  # for the Makefile, before anything is installed
    print(*(file for patterns in GROUPS.values() for file in sources(patterns)))
else:
    from setuptools import setup

    setup(ext_modules=extensions())
