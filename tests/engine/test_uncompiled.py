import os
import shutil
import subprocess
import sys
from pathlib import Path

import nettwin

RUNS = """
import hashlib, random, nettwin
from nettwin._engine.link import link

print(link.__file__.endswith(".py"))
choose = random.Random(0)
for cc in ["cubic", "reno", "bbr", "vegas", "ledbat"] * 2:
    forward = nettwin.Link(
        choose.uniform(0.5, 5), choose.uniform(1, 60), buffer_packets=choose.randint(3, 60),
        loss_rate=choose.choice([0, 0.03]), burst_bytes=choose.choice([0, 3000]),
    )
    flows = (nettwin.CrossFlow(choose.choice(["cubic", "bbr"]), 2, 9),)
    twin = nettwin.Twin(forward, duration_s=12, cross_traffic="reactive", cross_flows=flows)
    trace = nettwin.simulate(twin, cc, runs=1, seed=choose.randrange(100)).trace
    print(hashlib.sha256(trace.send_s.tobytes() + trace.recv_s.tobytes()).hexdigest())
"""


def run_from(folder):
    environment = os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.check_output([sys.executable, "-c", RUNS], env=environment, text=True).split()


def test_compiled_and_uncompiled_runs_agree_to_the_bit(tmp_path, need_compiled):
    package = Path(nettwin.__file__).parent
    shutil.copytree(package, tmp_path / "nettwin", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    interpreted, *compiled = run_from(package.parent)
    assert interpreted == "False"
    assert run_from(tmp_path) == ["True", *compiled]
    assert len(set(compiled)) == 10
