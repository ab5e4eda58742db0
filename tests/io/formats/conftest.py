import pytest

from nettwin import read


@pytest.fixture
def parse(tmp_path):
    """`read`, for text."""

    def parse(text, **options):
        (tmp_path / "table").write_text(text)
        return read(tmp_path / "table", **options)

    return parse
