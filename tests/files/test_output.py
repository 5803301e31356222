"""Output files appear whole or not at all."""

import errno

import pytest

from jaxmellin.files.errors import FileError
from jaxmellin.files.writing.output import atomic_file


@pytest.mark.parametrize(
    ("cause", "seen"),
    [(OSError(errno.ENOSPC, "No space left"), FileError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_failed_write_leaves_the_earlier_file(tmp_path, cause, seen):
    path = tmp_path / "out.csv"
    path.write_text("earlier")
    with pytest.raises(seen), atomic_file(path) as stream:
        stream.write(b"half")
        raise cause
    assert [p.read_text() for p in tmp_path.iterdir()] == ["earlier"]


def test_links_and_permissions_survive(tmp_path):
    target, link = tmp_path / "target.csv", tmp_path / "link.csv"
    target.touch(0o600)
    link.symlink_to(target)
    with atomic_file(link) as stream:
        stream.write(b"new")
    assert link.is_symlink()
    assert target.read_text() == "new"
    assert target.stat().st_mode & 0o777 == 0o600
