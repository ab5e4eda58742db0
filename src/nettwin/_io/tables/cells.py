"""Cells of text as numbers: the careful way, for all that a plain parse of floats would refuse or round."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

# From here on, a float no longer holds a time to the nanosecond.
LARGE = 1e6
BLANKS = ["", "nan", "na", "n/a", "#n/a", "nat", "null", "none", "-", "\\n"]
_TRUTHS = dict.fromkeys(("true", "t", "yes", "y", "lost", "wahr", "vrai", "1", "1.0"), 1.0)
_TRUTHS |= dict.fromkeys(("false", "f", "no", "n", "ok", "falsch", "faux", "0", "0.0"), 0.0)
POINTED_THOUSANDS = r"^[1-9]\d{0,2}(\.\d{3})+$"
_COMMA = r"^[-+]?(\d+,\d*|,\d+)([eE][-+]?\d+)?$"
_THOUSANDS = r"^[-+]?[1-9]\d{0,2},\d{3}$"
_ISO_TIME = (
    r"^(?<day>(?:19|20|21)\d\d-\d\d-\d\d)[Tt ](?<clock>\d\d:\d\d:\d\d(?:[.,]\d{1,9})?)\s*"
    r"(?:[Zz]|UTC|(?<sign>[-+])(?<hours>\d\d):?(?<minutes>\d\d)?(?: UTC)?)?$"
)


def has_decimal_commas(columns: "list[pl.Series]") -> bool:
    """True if some comma cannot be a separator of thousands, as in `0,25`; `1,500` alone proves nothing."""
    return any((cells.str.contains(_COMMA) & ~cells.str.contains(_THOUSANDS)).any() for cells in columns)


def truths(cells: "pl.Series") -> "pl.Series":
    """1 for true and 0 for false; null for anything else."""
    import polars as pl

    return cells.str.to_lowercase().replace_strict(_TRUTHS, default=None, return_dtype=pl.Float64)


def numbers(cells: "pl.Series", decimal_comma: bool) -> "pl.Series":
    """Plain numbers; null for anything else, as for a point among decimal commas."""
    import polars as pl

    if decimal_comma:
        cells = cells.str.replace(".", "?", literal=True).str.replace(",", ".", literal=True)
    return cells.cast(pl.Float64, strict=False)


def from_origin(cells: "pl.Series", rounded: "pl.Series") -> "tuple[pl.Series, int]":
    """Large numbers less a whole origin, taken off before any digit is rounded away; and that origin."""
    import polars as pl

    middle = rounded.filter(rounded.is_between(LARGE, 9e18)).quantile(0.5, "lower")
    if not isinstance(middle, float):
        return rounded, 0
    origin = int(middle)
    parts = cells.str.extract_groups(r"^(?<whole>\d+)(?:[.,](?<part>\d*))?$").struct.unnest()
    whole = (parts["whole"].cast(pl.Int64, strict=False) - origin).cast(pl.Float64)
    exact = whole + ("0." + parts["part"].fill_null("") + "0").cast(pl.Float64)
    return exact.zip_with(exact.is_not_null(), rounded - float(origin)), origin


def are_dates(cells: "pl.Series") -> bool:
    """Whether some of the cells are ISO times."""
    return bool(cells.str.contains(_ISO_TIME).any())


def dates(cells: "pl.Series") -> "tuple[pl.Series, int]":
    """ISO times as seconds from an origin, and that origin in epoch seconds. No zone means UTC."""
    import polars as pl

    parts = cells.str.extract_groups(_ISO_TIME).struct.unnest()
    local = (parts["day"] + "T" + parts["clock"].str.replace(",", ".", literal=True)).str.to_datetime(
        "%Y-%m-%dT%H:%M:%S%.f", time_unit="ns", strict=False
    )
    hours, minutes = (parts[name].cast(pl.Int64).fill_null(0) for name in ("hours", "minutes"))
    sign = (parts["sign"].fill_null("+") + "1").cast(pl.Int64)
    epoch_ns = local.cast(pl.Int64) - sign * (hours * 60 + minutes) * (60 * 10**9)
    first_ns = epoch_ns.min()
    origin = first_ns // 10**9 if isinstance(first_ns, int) else 0
    return (epoch_ns - origin * 10**9).cast(pl.Float64) / 1e9, origin
