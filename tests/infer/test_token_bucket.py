"""Shapers, policers and random loss are told from a full buffer, on planted links and on real hardware."""

import numpy as np
import pytest

from nettwin import fit
from nettwin._infer.estimators.bottleneck import estimate_bottleneck
from nettwin._infer.estimators.replay import estimate_cross_traffic
from nettwin._infer.estimators.token_bucket import debt_bytes
from nettwin._io.transfer.read import read_transfer
from nettwin._model.twin.model import CrossFlow, Link, Policer, Twin
from nettwin._sim.simulation import simulate
from nettwin._trace.packets import PacketTrace


def planted(cc, *, cross_flow=False, duration_s=20, **link):
    twin = Twin(
        Link(rate_mbps=20, delay_ms=15, buffer_bytes=60_000, **link),
        duration_s=duration_s,
        cross_traffic="reactive" if cross_flow else "none",
        cross_flows=(CrossFlow("cubic", 5, 15),) if cross_flow else (),
    )
    return simulate(twin, cc, runs=1).trace


def test_debt_drains_at_the_rate_and_not_below_zero():
    send_s, spent_bytes = np.array([0, 0, 1, 10.0]), np.array([0, 100, 200, 300.0])
    assert debt_bytes(send_s, spent_bytes, 50).tolist() == [0, 100, 150, 0]


@pytest.mark.parametrize("cc", ["cubic", "reno", "bbr"])
@pytest.mark.parametrize("cross_flow", [False, True])
@pytest.mark.parametrize("loss_rate", [0, 0.001, 0.01, 0.05])
def test_finds_random_loss(cc, cross_flow, loss_rate):
    # Long enough that chance alone moves the number of losses by far less than the tolerance.
    found = estimate_bottleneck(planted(cc, cross_flow=cross_flow, duration_s=80, loss_rate=loss_rate))
    assert found.link.loss_rate == pytest.approx(loss_rate, rel=0.2 if loss_rate > 0.001 else 0.6)
    assert found.link.policer is None
    assert found.link.rate_mbps == pytest.approx(20, rel=0.01)
    assert found.link.buffer_bytes == 60_000 or found.bounds["buffer"] == "lower"
    assert not any("spells" in warning for warning in found.warnings)


@pytest.mark.parametrize("cc", ["cubic", "reno", "bbr"])
@pytest.mark.parametrize("policer", [Policer(4, 50_000), Policer(15, 500_000)])
def test_finds_a_policer(cc, policer):
    link = estimate_bottleneck(planted(cc, policer=policer)).link
    assert link.policer.rate_mbps == pytest.approx(policer.rate_mbps, rel=0.02)
    assert link.policer.burst_bytes == pytest.approx(policer.burst_bytes, rel=0.1)
    assert (link.rate_mbps, link.loss_rate) == (pytest.approx(20, rel=0.01), 0)


def test_a_shared_policer_is_not_taken_for_even_loss():
    link = fit(planted("cubic", cross_flow=True, policer=Policer(15, 500_000)), trials=30).forward
    assert link.policer or link.loss_spells
    assert link.loss_rate == 0


@pytest.mark.parametrize("cc", ["cubic", "bbr"])
@pytest.mark.parametrize("cross_flow", [False, True])
def test_finds_a_deep_shaper(cc, cross_flow):
    link = estimate_bottleneck(planted(cc, cross_flow=cross_flow, burst_bytes=500_000)).link
    assert (link.rate_mbps, link.burst_bytes, link.buffer_bytes) == pytest.approx((20, 5e5, 6e4), rel=0.03)
    assert (link.policer, link.loss_rate) == (None, 0)


def test_stalls_of_the_link_do_not_inflate_the_buffer():
    # 100 places, served once a millisecond but for a stall of 20 ms in every 270; offered 25 % too much.
    slots_s = (slot / 1e3 for slot in range(1, 20_000) if slot % 270 < 250)
    send_s, left_s, queued = np.arange(1, 10_000) * 0.0008 + 1e-5, [], []
    for now in send_s:
        queued = [time_s for time_s in queued if time_s > now]
        left_s.append(next(slots_s) if len(queued) < 100 else np.nan)
        queued += [left_s[-1]] if len(queued) < 100 else []
    trace = PacketTrace(send_s, np.array(left_s) + 0.02, np.full(len(send_s), 1500, np.int32))
    assert estimate_bottleneck(trace).link.buffer_bytes == pytest.approx(150_000, rel=0.02)


@pytest.mark.parametrize(
    ("name", "mbps", "policed", "loss_rate"),
    [
        ("PCIR=1500000-", 1.5, True, 0),
        ("PCIR=10000000-", 10, True, 0),
        ("LOSS=2%", 10, False, 0.02),
        ("SCIR=3000000-SBC=8000-", 3, False, 0),
        ("SCIR=10000000-SBC=1000000-", 10, False, 0),
    ],
)
def test_finds_what_the_hardware_was_set_to(shared_data, name, mbps, policed, loss_rate):
    (capture,) = (shared_data / "public/pcap-sender").glob(f"*{name}*")
    trace = read_transfer(capture)
    link = estimate_bottleneck(trace).link
    assert link.limit_mbps == pytest.approx(mbps, rel=0.05)
    assert (link.policer is not None, link.loss_rate) == (policed, pytest.approx(loss_rate, rel=0.15))
    assert np.mean(estimate_cross_traffic(trace, link).mbps) < 0.02 * mbps
