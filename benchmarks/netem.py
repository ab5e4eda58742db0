"""The netem export, run in a QEMU guest with Debian's kernel, against the engine.

The guest has no network device, and sees this machine's files read-only. It needs qemu-system-x86,
busybox-static, cpio, iperf3, ethtool and ping. The kernel is fetched to a cache, not installed.
"""

import json
import lzma
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import nettwin
from benchmarks.common import BenchmarkError, percent, print_table
from nettwin._export.netem import script as netem
from nettwin._model.twin.model import CrossFlow, DelayModel, Link, Policer, RateSeries, Twin
from nettwin._sim.build import Builder

SECONDS = 8
CACHE = Path(os.environ.get("XDG_CACHE_HOME", Path.home() / ".cache")) / "nettwin"
MODULES = ("virtio_pci", "9pnet_virtio", "9p", "veth", "sch_netem", "sch_tbf")
PLAIN = Link(2, 20, 15_000)  # slow enough for software emulation
BURSTY = DelayModel(0.02, ((-2, 2), (8, -8)), (0.8, 0.2), (0, 0.25), ((0, 1, 2), (6, 8, 10)))
TWINS = {
    "plain": Twin(PLAIN),
    "1 % loss": Twin(Link(2, 20, 15_000, loss_rate=0.01)),
    "policer": Twin(Link(2, 20, 15_000, policer=Policer(1, 30_000))),
    "series with outage": Twin(Link(1.25, 20, buffer_packets=10, rate_series=RateSeries(0.2, (2, 1, 0, 2)))),
    "replay": Twin(PLAIN, cross_traffic="replay", cross_series=RateSeries(1, (0.4, 1.2))),
    "reactive": Twin(PLAIN, cross_traffic="reactive", cross_flows=(CrossFlow("cubic"),)),
    "delay model": Twin(Link(delay_ms=20, delay_model=BURSTY)),
}
BULK = f"""ip netns exec $NETTWIN_RECEIVER_NS iperf3 -s -1 -D -I /dev/shm/pid; sleep 0.3
(sleep 0.4; ping -n -i 0.1 -w {SECONDS} $NETTWIN_RECEIVER >/dev/shm/ping) &
iperf3 -c $NETTWIN_RECEIVER -l 8K -C cubic -t {SECONDS} -J | tr -d '\\n\\t'; echo; wait; cat /dev/shm/ping"""
PROBES = "ping -n -i 0.02 -c 600 $NETTWIN_RECEIVER"
INIT = """#!/busybox sh
for module in /modules/*; do /busybox insmod $module; done
/busybox mount -t 9p -o ro,trans=virtio,cache=loose,msize=512000 host /host
/busybox mount -t proc proc /host/proc
/busybox mount -t sysfs sys /host/sys
/busybox mount -t devtmpfs dev /host/dev
/busybox ln -s /proc/self/fd /host/dev/fd
/busybox mkdir /host/dev/shm
/busybox mount -t tmpfs run /host/run
/busybox cp -r /exports /busybox /host/run/
export PATH={path} TMPDIR=/dev/shm
exec /busybox switch_root /host /bin/sh /run/exports/all.sh
"""


def output(*command: str | Path, cwd: Path | None = None) -> str:
    return subprocess.run(command, cwd=cwd, check=True, capture_output=True, text=True, timeout=900).stdout


def debian_kernel() -> Path:
    root = CACHE / "kernel"
    if not root.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        if not any(CACHE.glob("linux-image-*.deb")):
            depends = output("apt-cache", "depends", "linux-image-amd64")
            output("apt-get", "download", re.findall(r"Depends: (\S+)", depends)[0], cwd=CACHE)
        output("dpkg-deb", "-x", max(CACHE.glob("linux-image-*.deb")), CACHE / "unpacking")
        (CACHE / "unpacking").rename(root)
    return root


def load_order(kernel: Path) -> list[Path]:
    """The modules that the guest needs, each after those that it depends on."""
    known = {file.name.split(".")[0].replace("-", "_"): file for file in kernel.rglob("*.ko*")}

    def with_needs(name: str) -> list[Path]:
        if (file := known.get(name.replace("-", "_"))) is None:
            return []
        body = lzma.decompress(file.read_bytes()) if file.suffix == ".xz" else file.read_bytes()
        needs = re.findall(rb"depends=([\w,-]*)\0", body)[0].decode().split(",")
        return [*(found for need in needs for found in with_needs(need)), file]

    return list(dict.fromkeys(file for name in MODULES for file in with_needs(name)))


def fill_initramfs(root: Path, kernel: Path) -> None:
    for folder in ("modules", "host", "exports"):
        (root / folder).mkdir(parents=True)
    shutil.copy("/bin/busybox", root)
    for n, module in enumerate(load_order(kernel)):
        shutil.copy(module, root / "modules" / f"{n:02}-{module.name}")
    (root / "init").write_text(INIT.format(path=shlex.quote(f"{Path(sys.executable).parent}:/usr/bin:/bin")))
    (root / "init").chmod(0o755)
    lines = []
    for n, twin in enumerate(TWINS.values()):
        (root / "exports" / str(n)).mkdir()
        for name, text in netem.build(twin, 0).files.items():
            (root / "exports" / str(n) / name).write_text(text)
        command = shlex.quote(BULK if twin.forward.rate_mbps else PROBES)
        lines += ["echo @@", f"bash /run/exports/{n}/netem.sh sh -c {command}"]
    lines += ["echo @@", "ip netns list", "echo @@", "/run/busybox poweroff -f"]
    (root / "exports" / "all.sh").write_text("\n".join(lines) + "\n")


def run_guest(kernel: Path) -> str:
    """What the guest printed. It is emulated, as nested KVM can hang, unless NETTWIN_QEMU_ACCEL=kvm."""
    accel = os.environ.get("NETTWIN_QEMU_ACCEL", "tcg")
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(scratch, "root")
        fill_initramfs(root, kernel)
        output("sh", "-c", "find . | cpio -o -H newc >../initrd", cwd=root)
        return (
            output(
                *f"qemu-system-x86_64 -accel {accel} -m 768 -nic none -display none -no-reboot".split(),
                *("-serial", f"file:{CACHE / 'console.log'}", "-kernel", next(kernel.glob("boot/vmlinuz-*"))),
                *("-initrd", f"{scratch}/initrd", "-append", "console=ttyS0 quiet panic=-1 mitigations=off"),
                *("-virtfs", "local,path=/,mount_tag=host,security_model=none,readonly=on,multidevs=remap"),
            )
            + (CACHE / "console.log").read_text()
        )


def row(name: str, twin: Twin, printed: str) -> list[str]:
    """Each cell is the guest's figure, then the engine's."""
    rtts_ms = [float(ms) for ms in re.findall(r"time=([\d.]+) ms", printed)]
    if not rtts_ms:
        raise BenchmarkError(f"the guest ran no ping on {name}: {printed[-500:]}")
    if twin.forward.rate_mbps:
        end = json.loads(re.findall(r"^\{.*\}", printed, re.MULTILINE)[0])["end"]
        mbps = end["sum_received"]["bits_per_second"] / 1e6 * 1500 / 1448
        resent = end["sum_sent"]["retransmits"]
        loss = resent / (resent + end["sum_received"]["bytes"] / 1448)
        ours = nettwin.simulate(twin, "cubic", duration_s=SECONDS)
        delays_ms = (ours.trace.recv_s - ours.trace.send_s)[ours.trace.delivered] * 1e3
        throughput, our_loss = f"{mbps:.2f} / {ours.throughput_mbps:.2f}", ours.loss_rate
    else:
        loss = float(re.findall(r"([\d.]+)% packet loss", printed)[0]) / 100
        process = Builder(0).add_link(twin.forward).process
        drawn_s = np.array([process.sample(0.02 * n) for n in range(50_000)])
        delays_ms = twin.forward.delay_ms + drawn_s[drawn_s >= 0] * 1e3
        throughput, our_loss = "", float(np.mean(drawn_s < 0))
    cells = [
        f"{np.percentile(rtts_ms, q):.1f} / {np.percentile(delays_ms, q) + twin.forward.delay_ms:.1f}"
        for q in (50, 95)
    ]
    return [name, throughput, *cells, f"{percent(loss)} / {percent(our_loss)}"]


def main() -> None:
    for tool in ("qemu-system-x86_64", "busybox", "cpio", "iperf3", "ethtool", "ping"):
        if not shutil.which(tool):
            raise BenchmarkError(f"{tool} is not installed")
    console = run_guest(debian_kernel())
    parts = console.split("@@")[1:-1]
    if len(parts) != len(TWINS) + 1 or "nettwin" in parts[-1]:
        raise BenchmarkError(f"the guest stopped early or kept a namespace: {console[-1000:]}")
    rows = [row(name, twin, part) for (name, twin), part in zip(TWINS.items(), parts[:-1], strict=True)]
    print_table(["twin (netem / engine)", "Mbit/s", "median RTT, ms", "p95 RTT, ms", "loss"], rows)
