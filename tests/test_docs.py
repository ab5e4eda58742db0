"""The manual is held to the product: its links resolve, its examples parse, and those of the guides run.

docs/development.md describes the comments that say how a block is run.
"""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import pytest

import nettwin
from nettwin._cli.main import build_parser

CHECKOUT = Path(__file__).resolve().parent.parent
PAGES = sorted([*CHECKOUT.glob("*.md"), *CHECKOUT.glob("docs/**/*.md")])
GUIDES = [CHECKOUT / "README.md", *sorted(CHECKOUT.glob("docs/guides/*.md"))]
BLOCK = re.compile(r"^(?:<!-- test: ([^\n]*) -->\n)?```(\w*)\n(.*?)^```$", re.M | re.S)

# Pages that send packets, and the programs that they need. They run as root, in a network of their own.
NETWORKED = {
    "emulate-a-network": ["iperf3"],
    "many-machines": [],
    "measure": ["ping"],
    "test-an-application": ["curl", "ping"],
}
NAMESPACE_TOOLS = ["unshare", "ip", "ss"]
# The process namespace ends a page's servers with it.
UNSHARE = ["unshare", "--net", "--pid", "--mount-proc", "--kill-child"]
FAR_HOST = "ip link set lo up && ip address add 192.0.2.1/32 dev lo"

TOKEN = "a-token-for-the-manual"
# What a reader fills in, and smaller amounts of what takes long.
STAND_INS = {
    "NETTWIN_TOKEN=...": f"NETTWIN_TOKEN={TOKEN}",
    "--duration 30s -o up.csv": "--duration 1s -o up.csv",
    "--duration 4min": "--duration 1s",
    "-i 0.05 -s 1400 -c 6000": "-i 0.005 -s 1400 -c 100",
    "-c 50 -i 0.2": "-c 20 -i 0.02",
    '"-c", "50", "-i", "0.2"': '"-c", "20", "-i", "0.02"',
    "--time 5": "--time 1",
    "--nworkers auto": "--nworkers 1",
    "compare starter --cc": "compare starter --duration 3s --cc",
    "compare twins --where": "compare twins --duration 3s --where",
    "cubic.csv.gz -o ": "cubic.csv.gz --trials 4 -o ",
    "fit traces/": "fit traces/ --trials 4",
    "fit up.csv": "fit up.csv --trials 4",
    'duration = "60s"': 'duration = "12s"',
    "--duration 10s -o flows.csv": "--duration 1s -o flows.csv",
    "--runs 5": "--runs 2",
    "--runs 20": "--runs 2",
}

# Whether a link was faithful depends on what else the machine is doing, so that verdict fails no page.
PRELUDE = r"""
set -euo pipefail
python() { "$PYTHON" "$@"; }
dask() { python -m dask "$@"; }
sudo() { while [[ $1 == -* ]]; do shift; done; "$@"; }
nettwin() { python -m nettwin "$@" || [[ $? == 3 && " $* " == *" emulate "* ]]; }
pytest() {
    PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 python -m pytest -p nettwin._pytest_plugin "$@" | tee pytest.log ||
        { grep -q '1 passed, 1 error' pytest.log && grep -q 'not faithful' pytest.log; }
}
sockets() { ss --no-header --tcp state listening state established | wc -l; }
serve() {
    local before=$(sockets)
    eval "$1" &
    until (($(sockets) > before)); do kill -0 $!; sleep 0.1; done
}
"""


class Block(NamedTuple):
    note: str
    language: str
    code: str


def blocks(page):
    return [Block(*found) for found in BLOCK.findall(page.read_text())]


def prose(page):
    return BLOCK.sub("", page.read_text())


def name(page):
    return str(page.relative_to(CHECKOUT))


def anchors(page):
    """The anchors that GitHub gives to the headings."""
    found = []
    for heading in re.findall(r"^#+ (.*)", prose(page), re.M):
        plain = re.sub(r"\]\([^)]*\)", "", heading).lower()
        found.append(re.sub(r"[^\w\- ]", "", plain).replace(" ", "-"))
    return {*found, *(f"{anchor}-{n}" for anchor in found for n in range(1, found.count(anchor)))}


def links(page):
    """Each relative link, as written and as a file and an anchor."""
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if not re.match(r"\w+:", link):
            path, _, anchor = unquote(link).partition("#")
            yield link, (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_resolve(page):
    broken = [
        link
        for link, target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert not broken


@pytest.mark.parametrize("folder", ["guides", "reference", "formats", "methods"])
def test_an_index_lists_every_page(folder):
    index = CHECKOUT / "docs" / ("" if folder == "guides" else folder) / "README.md"
    listed = {target for _, target, _ in links(index)}
    assert set((CHECKOUT / "docs" / folder).glob("*.md")) - listed <= {index}


def commands(page):
    """The arguments of each nettwin command shown, but for synopses, which have words in capitals."""
    shown = [block.code for block in blocks(page) if block.language in ("sh", "")]
    shown += re.findall(r"^    (nettwin .*)", prose(page), re.M)
    for line in "\n".join(shown).replace("\\\n", " ").splitlines():
        found = re.match(r"(?:sudo (?:-\S+ )*)?nettwin (.*)", line)
        if found and not re.search(r"(^| )\[?[A-Z]{4,}\b", found[1].partition("#")[0]):
            yield shlex.split(found[1], comments=True)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_examples_parse(page):
    parser = build_parser()
    for arguments in commands(page):
        assert "run" in parser.parse_args(arguments), arguments
    assert "\n<!-- test" not in prose(page), "a comment must stand right before its block"
    for note, language, code in blocks(page):
        assert re.fullmatch(r"|save as \S+|in the background|not run, .+", note)
        assert language or page not in GUIDES, "a block without a language would not be run"
        if language == "sh":
            subprocess.run(["bash", "-n"], input=code, text=True, check=True)
        elif language == "toml":
            tomllib.loads(code)
        elif language == "python":
            compile(code, name(page), "exec")
            assert set(re.findall(r"\bnettwin\.(\w+)", code)) <= set(nettwin.__all__)


def step(block):
    """The lines of bash that do what a reader would do with this block."""
    code = block.code
    for shown, used in STAND_INS.items():
        code = code.replace(shown, used)
    if block.note.startswith("not run") or block.language == "text":
        return ""
    if block.note.startswith("save as "):
        return f"printf %s {shlex.quote(code)} > {block.note.removeprefix('save as ')}"
    if block.note == "in the background":
        return f"serve {shlex.quote(code.strip())}"
    assert block.language in ("sh", "python"), f"say what to save this {block.language} block as"
    return code if block.language == "sh" else f"python -c {shlex.quote(code)}"


def follow(page, folder):
    """Run a page's blocks in order, in a folder with the examples and a sample of a shared link's flows."""
    shutil.copytree(CHECKOUT / "examples", folder / "examples")
    if "uplink.csv" in page.read_text():
        rows = runpy.run_path(str(CHECKOUT / "examples/make_campus_traffic.py"))["rows"]()
        (folder / "uplink.csv").write_text("start_s,src,dst,bytes\n" + "".join(list(rows)[::10]))
    networked = page.stem in NETWORKED
    steps = [step(block) for block in blocks(page)]
    assert any(steps), "nothing on this page is run"
    script = [PRELUDE, FAR_HOST if networked else "", "trap 'echo \"failed: $BASH_COMMAND\"' ERR", *steps]
    (folder / "page.sh").write_text("\n".join(script))
    environment = {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "HOME": str(Path.home()),
        "DASK_TEMPORARY_DIRECTORY": str(folder),
        "PYTHON": sys.executable,
        "PYTHONPATH": str(Path(nettwin.__file__).parents[1]),
        "NETTWIN_TOKEN": TOKEN,
        "OPENBLAS_NUM_THREADS": "1",
    }
    with (folder / "page.log").open("w") as log:
        command = [*(UNSHARE if networked else []), "bash", "page.sh"]
        streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        status = subprocess.run(command, cwd=folder, env=environment, timeout=280, **streams).returncode
    return status, (folder / "page.log").read_text()


def tools(page):
    return NAMESPACE_TOOLS + NETWORKED[page.stem] if page.stem in NETWORKED else []


@pytest.fixture(scope="module")
def runs(request, tmp_path_factory):
    """The selected pages that can run here, side by side, since they spend much of their time waiting."""
    items = [item for item in request.session.items if getattr(item, "function", None) is test_guide_runs]
    pages = [item.callspec.params["page"] for item in items]
    able = [p for p in pages if not tools(p) or (os.geteuid() == 0 and all(map(shutil.which, tools(p))))]
    with ThreadPoolExecutor(4) as pool:
        yield {page: pool.submit(follow, page, tmp_path_factory.mktemp(page.stem)) for page in able}


@pytest.mark.parametrize("page", GUIDES, ids=name)
def test_guide_runs(page, runs, request, need_tool):
    for tool in tools(page):
        request.getfixturevalue("need_root")
        need_tool(tool)
    status, log = runs[page].result()
    assert status == 0, log[-3000:]


def test_a_wrong_example_fails_its_page(tmp_path):
    page = tmp_path / "wrong.md"
    page.write_text("```sh\nnettwin simulate absent.json\necho went on\n```\n")
    status, log = follow(page, tmp_path)
    assert status != 0
    assert "absent.json" in log
    assert "went on" not in log


def test_every_stand_in_is_used():
    text = "".join(page.read_text() for page in GUIDES)
    assert [shown for shown in STAND_INS if shown not in text] == []
