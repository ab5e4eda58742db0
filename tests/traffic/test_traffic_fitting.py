import json
import re

import numpy as np
import pytest
from scipy.stats import ks_2samp
from sklearn.metrics import adjusted_rand_score

from nettwin import InputError, fit_traffic
from nettwin._cli.main import main
from nettwin._io.flows.table import FlowTable
from nettwin._traffic.clustering import cluster_hosts, host_features
from nettwin._traffic.sizes import fit_sizes, ks_distance, sizes_at
from nettwin._traffic.wavelet import wavelet_energy


def star(path, clients):
    rows = [f"{n},10.9.8.{n},2001:db8::1,{100 + n},5000" for n in range(clients)]
    path.write_text("\n".join(["start_s,src,dst,bytes,resp_bytes", *rows, "3,10.9.8.7"]))
    return path


def test_the_command_saves_no_address(tmp_path, capsys):
    source, output = star(tmp_path / "10.9.8.7.csv", 21), tmp_path / "model.json"
    assert main(["traffic", "fit", str(source), "--clusters", "2", "-o", str(output), "--json"]) == 0
    fields = json.loads(capsys.readouterr().out)
    assert (fields["hosts"], fields["flows"], fields["clusters"], fields["duration_s"]) == (22, 42, 2, 20)
    assert fields["cluster_table"][1] == {
        "hosts": 1,
        "flows": 42,
        "peers": 21,
        "sent_bytes": 105_000,
        "received_bytes": 2310,
    }
    assert "cut short" in output.read_text()
    assert not re.search(r"10\.9\.8|db8|csv", output.read_text())


def test_too_few_hosts(tmp_path):
    with pytest.raises(InputError, match="too few hosts to cluster: 3"):
        fit_traffic(star(tmp_path / "few.csv", 2))
    with pytest.raises(InputError, match="too few hosts for 30 clusters"):
        fit_traffic(star(tmp_path / "few.csv", 12), clusters=30)


def test_features_by_hand():
    flows = FlowTable(np.zeros(3), np.array([0, 1, 0]), np.array([1, 0, 2]), np.array([10.0, 20, 5]), 3, 1)
    assert np.allclose(np.expm1(host_features(flows)), [[3, 2, 15, 20], [2, 1, 20, 10], [1, 1, 0, 5]])


@pytest.mark.parametrize("clusters", [2, 5, 9])
def test_the_elbow_finds_planted_clusters(clusters):
    rng = np.random.default_rng(clusters)
    truth = rng.integers(clusters, size=1000)
    labels = cluster_hosts(rng.uniform(0, 12, (clusters, 4))[truth] + rng.normal(0, 0.4, (1000, 4)))
    assert adjusted_rand_score(truth, labels) > 0.9


def test_tied_sizes_keep_their_shares_and_the_mean():
    rng = np.random.default_rng(0)
    sizes = np.r_[[40] * 4000, [52] * 2000, (60 * (1 + rng.pareto(1.1, 4000))).round()]
    pair = fit_sizes(0, 0, sizes, rng)
    drawn = sizes_at(pair, rng.random(100_000))
    assert ks_distance(drawn, sizes) == pytest.approx(ks_2samp(drawn, sizes).statistic, abs=1e-5)
    assert ks_distance(drawn, sizes) < 0.01
    assert np.trapezoid(pair.quantiles_bytes, pair.quantile_levels) == pytest.approx(sizes.mean(), rel=1e-5)


def test_lognormal_sizes_are_mostly_recognised():
    rng = np.random.default_rng(0)
    pairs = [fit_sizes(0, 0, rng.lognormal(8, 0.5, 5000).round(), rng) for _ in range(20)]
    lognormal = [pair for pair in pairs if not pair.quantiles_bytes]
    assert len(lognormal) > 10
    assert sizes_at(lognormal[0], rng.random(100_000)).mean() == pytest.approx(np.exp(8.125), rel=0.03)


def test_poisson_arrivals_have_the_energy_of_rate_times_size_squared():
    times_s = np.random.default_rng(0).uniform(0, 1000, 100_000)
    energies = dict(wavelet_energy(times_s, np.full(len(times_s), 50), 1000))
    for power in range(-11, 0):
        assert energies[2.0**power] == pytest.approx(np.log2(100 * 50**2), abs=0.2)
