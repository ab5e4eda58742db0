import pytest

from nettwin import InputError, load_traffic, save_traffic


@pytest.fixture
def first_format(checkout):
    return checkout / "tests/fixtures/format1.traffic.json"


def test_the_first_format_loads_and_saves_again(first_format, tmp_path):
    model = load_traffic(first_format)
    assert [cluster.hosts for cluster in model.clusters] == [90, 10]
    save_traffic(model, tmp_path / "again.json.gz")
    assert load_traffic(tmp_path / "again.json.gz") == model


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 2', "newer nettwin wrote this traffic model"),
        (": 60.0", ": NaN", "duration_s"),
        ('"dst": 1', '"dst": 2', "src and dst must be clusters"),
        ('"src": 1, "dst": 0', '"src": 0, "dst": 1', "listed twice"),
        ("295.0", "400", "mean of the quantiles"),
        ("4914.77", "100", "mean that log_mean"),
        ("0.5, 1.0]", "1.0]", "quantile_levels"),
        ('"hosts": 90', '"host": 90', "unknown field"),
    ],
)
def test_damage_is_named(first_format, tmp_path, old, new, message):
    (tmp_path / "bad.json").write_text(first_format.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load_traffic(tmp_path / "bad.json")
