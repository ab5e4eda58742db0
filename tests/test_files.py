import gzip

import pytest

from nettwin._errors import InputError
from nettwin._files import atomic_output, check_output, read_bytes, write_text


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "twin.json"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_output(path) as stream:
        stream.write(b"half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_writing_keeps_the_mode_and_the_link(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(mode=0o600)
    link.symlink_to(real)
    write_text(link, "new")
    assert (real.read_text(), real.stat().st_mode & 0o777, link.is_symlink()) == ("new", 0o600, True)


def test_an_input_is_recognised_under_another_name(tmp_path):
    (tmp_path / "trace").touch()
    (tmp_path / "link").symlink_to(tmp_path / "trace")
    with pytest.raises(InputError, match="overwrite an input"):
        check_output(tmp_path / "link", [tmp_path / "trace"])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(bytes(5000)), "larger than the limit"),
        (gzip.compress(b"some text")[:-6], "gzip data is damaged or cut short"),
        (b"PK\x03\x04rest", "zip archive"),
    ],
    ids=["expands", "cut", "zip"],
)
def test_unreadable_files_name_the_cause(tmp_path, content, cause):
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        read_bytes(tmp_path / "file", limit_bytes=1000)
