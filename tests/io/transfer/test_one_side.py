import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nettwin._errors import InputError
from nettwin._infer.estimators.bottleneck import estimate_bottleneck
from nettwin._io.transfer.read import read_transfer


@pytest.mark.parametrize("lost_acks", [(), (3, 30, 31, 100)])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"ack_every": 1},
        {"first_seq": 2**32 - 70_000},
        {"sack": False},
        {"stamps": False},
        {"needless": (10, 200)},
    ],
)
def test_acks_give_the_true_losses_and_delays(run, pcap, options, lost_acks):
    truth = run(**options)
    trace = read_transfer(pcap("s", truth.records(True, lost_acks=lost_acks)))
    assert len(trace) >= len(truth.send_s) - 1
    assert list(np.flatnonzero(~trace.delivered)) == list(np.flatnonzero(np.isnan(truth.recv_s)))
    error_s = (trace.recv_s - truth.recv_s[: len(trace)])[trace.delivered]
    assert np.quantile(np.abs(error_s), 0.95 if truth.sack else 0.6) < 0.0011
    assert trace.one_clock
    assert "half the least round trip" in trace.warnings[0]


def test_an_ack_held_by_the_timer_is_not_queueing(run, pcap):
    truth = run(lost=(), ack_every=1)
    time_s, *rest = truth.acks[-1]
    truth.acks[-1] = (time_s + 0.04, *rest)
    trace = read_transfer(pcap("s", truth.records(True)))
    assert_allclose(trace.recv_s, truth.recv_s, atol=0.001)


def test_packets_in_flight_at_the_end_are_not_losses(run, pcap):
    trace = read_transfer(pcap("s", [each for each in run(lost=()).records(True) if each[0] < 0.3]))
    assert len(trace) > 150
    assert trace.delivered.all()


def test_captures_that_cannot_show_delay_say_why(run, pcap):
    data_only = [record for record in run().records(True) if record[1][1] == 1500]
    for records, cause in [
        (data_only, "never acknowledged"),
        ([], "no IP packets"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_transfer(pcap("s", records))


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize("name", ["pair-plain", "pair-offload"])
def test_the_kernels_link_is_recovered(shared_data, name, sides):
    folder = shared_data / "kernel" / name
    truth = json.loads((folder / "truth.json").read_text())
    trace = read_transfer(*[folder / "sender.pcap.gz", folder / "receiver.pcap.gz"][:sides])
    link = estimate_bottleneck(trace, "default").link
    assert link.rate_mbps == pytest.approx(truth["mbps"], rel=0.02)
    assert link.buffer_bytes == pytest.approx(truth["buffer_packets"] * 1500, rel=0.1)


def test_any_capture_gives_a_trace_or_a_message_that_names_it(shared_data):
    for path in (shared_data / "public/captures").iterdir():
        try:
            outcome = read_transfer(path).warnings[-1]
        except InputError as error:
            outcome = str(error)
        assert path.name in outcome


def test_echoes_that_are_no_timestamps_do_not_hide_losses(shared_data):
    folder = shared_data / "public/pcap-pairs/sll-offload"
    both = read_transfer(folder / "client_1_tcp_only.pcap", folder / "server_1_tcp_only.pcap")
    alone = read_transfer(folder / "client_1_tcp_only.pcap")
    lost_s = both.send_s[~both.delivered]
    assert list(alone.send_s[~alone.delivered]) == list(lost_s[np.isin(lost_s, alone.send_s)])
    assert both.least_rtt_s == pytest.approx(0.1, abs=0.001)
