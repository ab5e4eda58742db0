import pytest

from nettwin._errors import InputError
from nettwin._units import parse_buffer, parse_fraction, parse_rate, parse_size, parse_time


@pytest.mark.parametrize(
    ("parse", "text", "value"),
    [
        (parse_rate, "10Mbit", 10),
        (parse_rate, "500 kbit/s", 0.5),
        (parse_rate, "1.5Gbps", 1500),
        (parse_time, "30ms", 0.03),
        (parse_time, "2min", 120),
        (parse_time, "0", 0),
        (parse_size, "2KiB", 2048),
        (parse_buffer, "150kB", (150_000, None)),
        (parse_buffer, "100p", (None, 100)),
        (parse_fraction, "1%", 0.01),
        (parse_fraction, "0.25", 0.25),
    ],
)
def test_quantities(parse, text, value):
    assert parse(text) == value


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (parse_rate, "10", "no unit.*10Mbit"),
        (parse_rate, "10furlongs", "unknown unit 'furlongs'"),
        (parse_rate, "10MB/s", "bytes per second"),
        (parse_rate, "1e308Gbit", "too large"),
        (parse_time, "-1s", "negative"),
        (parse_time, "nan", "not a time"),
        (parse_time, "1e999s", "not a time"),
        (parse_time, "1,5s", "not a time"),
        (parse_buffer, "1.5p", "whole number"),
        (parse_fraction, "1", "write 1%"),
        (parse_fraction, "101%", "more than 100%"),
    ],
)
def test_bad_quantities_name_the_cause(parse, text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text)
