import pytest

from nettwin._cli.main import main

LINK = "--rate 10Mbit --delay 30ms --buffer 50p"


def test_probes_on_an_idle_link_take_its_delay_once_or_twice(fields):
    one_way = fields(f"simulate {LINK} --probe 20ms --probe-size 1250B")
    assert (one_way["probes"], one_way["mean_delay_ms"]) == (1500, pytest.approx(31))
    assert fields(f"simulate {LINK} --probe 20ms --probe-size 1250B --round-trip")["mean_delay_ms"] == (
        pytest.approx(61)
    )


def test_simulated_probes_are_read_back_fitted_and_repeated(fields):
    sent = fields(f"simulate {LINK} --cross reno --loss 2% --duration 200s --probe 20ms --trace-out p.csv")
    read = fields("inspect p.csv")
    for key in ("probes", "mean_delay_ms", "delay_cv", "loss_rate"):
        assert read[key] == pytest.approx(sent[key], rel=1e-4)
    fitted = fields("fit p.csv --symbols 4 --hidden-states 2 -o p.json")
    assert 2 <= fitted["delay_model"]["symbols"] <= 4  # equal delays share a symbol
    assert fitted["delay_model"]["hidden_states"] == 2
    again = fields("simulate p.json --probe 20ms")
    assert again["mean_delay_ms"] == pytest.approx(sent["mean_delay_ms"], rel=0.03)
    assert again["loss_rate"] == pytest.approx(sent["loss_rate"], rel=0.1)
    assert fields("inspect p.csv --span 50s:100s")["probes"] == pytest.approx(2500, abs=1)


def test_flags_for_a_flow_and_for_probes_do_not_mix(capsys):
    for flags, cause in (("--probe 20ms --cc bbr", "--cc is for a flow"), ("--round-trip", "needs --probe")):
        assert main(f"simulate {LINK} {flags}".split()) == 2
        assert cause in capsys.readouterr().err
