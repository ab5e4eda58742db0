"""The cache of the kernel, with a short recipe in place of the real one, and the checks of the host."""

import os
import platform

import pytest

from tools.lab import LabError, host, kernel


@pytest.fixture
def recipe(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(kernel, "check_host", lambda: None)
    monkeypatch.setattr(kernel, "_PACKAGES", {})
    return lambda text: monkeypatch.setattr(kernel, "_RECIPE", text)


def test_each_recipe_is_built_once(recipe, tmp_path):
    for word in ("one", "one", "two", "one"):
        recipe(f"echo {word} | tee -a '{tmp_path}/builds' > linux")
        assert kernel.ensure_kernel().read_text() == f"{word}\n"
    assert (tmp_path / "builds").read_text() == "one\ntwo\n"
    assert kernel.ensure_kernel().parent == tmp_path / "nettwin/lab"


def test_a_failed_build_leaves_only_its_log(recipe):
    recipe("touch linux; echo no room; false; true")
    log = kernel.cached_kernel().with_suffix(".log")
    with pytest.raises(LabError, match=f"did not build; see .*{log.name}"):
        kernel.ensure_kernel()
    assert {file.name for file in log.parent.iterdir()} == {"lock", log.name}
    assert log.read_text() == "no room\n"


@pytest.mark.parametrize(("user", "command"), [(0, "`apt-get"), (1000, "`sudo apt-get")])
def test_missing_packages_are_named_with_their_remedy(monkeypatch, tmp_path, user, command):
    monkeypatch.setattr(os, "geteuid", lambda: user)
    packages = {"dash": "sh", "here": __file__, "a": "no-such-program", "b": str(tmp_path / "none")}
    with pytest.raises(LabError, match=f"{command} install a b`"):
        host.check_packages(packages)


@pytest.mark.parametrize(("machine", "message"), [("aarch64", "is Linux on aarch64"), ("x86_64", "ptrace")])
def test_an_unfit_host_is_refused(monkeypatch, machine, message):
    monkeypatch.setattr(platform, "system", lambda: "Linux")
    monkeypatch.setattr(platform, "machine", lambda: machine)
    # A process can be traced only once, so the second request is refused as a sandbox would refuse it.
    twice = f"import ctypes; ctypes.CDLL(None).ptrace(0, 0, 0, 0); {host._TRACE_ME}"
    monkeypatch.setattr(host, "_TRACE_ME", twice)
    with pytest.raises(LabError, match=message):
        host.check_host.__wrapped__()
