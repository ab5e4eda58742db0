from types import SimpleNamespace

import pytest

from nettwin._emulate.agent import prober
from nettwin._emulate.agent.messages import Probe


def test_a_train_keeps_its_rate_though_every_sleep_overshoots(monkeypatch):
    now, sent = [0.0], []
    clock = SimpleNamespace(monotonic=lambda: sum(now), sleep=lambda seconds: now.append(seconds + 60e-6))
    monkeypatch.setattr(prober, "time", clock)
    tunnel = SimpleNamespace(send=lambda *_: sent.append(sum(now)))
    prober.Prober({}, 1450)._round_trips_s(tunnel, Probe((), count=101, gap_s=10e-6, timeout_s=0.01))
    assert sent[-1] - sent[0] == pytest.approx(1e-3, abs=70e-6)
