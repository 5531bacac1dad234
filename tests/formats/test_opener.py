import gzip
import os
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice_earley import InputError
from lattice_earley.core.errors import InputWarning
from lattice_earley.formats import opener
from lattice_earley.formats.opener import Stream, atomic_write, decode, open_stream, read_text

TEXT = "a café\nдва чая\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_marked_encodings_and_line_ends(encoding, newline):
    assert decode(TEXT.replace("\n", newline).encode(encoding), "f") == TEXT


def test_a_code_page_is_guessed_aloud_and_settled_by_the_option():
    with pytest.warns(InputWarning, match="f: not UTF-8.*--encoding"):
        assert decode("café €".encode("cp1252"), "f") == "café €"
    assert decode("чай".encode("koi8-r"), "f", "koi8-r") == "чай"
    with pytest.raises(InputError, match="f:2: not valid utf-8"):
        decode(b"a\n\xe9 b\n", "f", "utf-8")
    with pytest.raises(InputError, match="not the name of a text encoding"):
        decode(b"a", "f", "hex")


@given(st.text("ab\r\né", max_size=30), st.integers(1, 7))
def test_lines_do_not_depend_on_how_the_bytes_arrive(text, size):
    data = text.encode("utf-16")
    stream = Stream([data[at : at + size] for at in range(0, len(data), size)], "f")
    assert [line.decode() for line in stream.as_text().lines()] == text.splitlines()


@pytest.mark.parametrize("library", [opener.zlib, zlib])
def test_gzip_members_padding_and_damage(tmp_path, monkeypatch, library):
    monkeypatch.setattr(opener, "zlib", library)
    path, long = tmp_path / "f", b"abc\n" * 1_000_000
    path.write_bytes(gzip.compress(long) + gzip.compress(b"end") + bytes(9))
    assert open_stream(path).read_all() == long + b"end"
    path.write_bytes(gzip.compress(b"first\n") + gzip.compress(b"second")[:12])
    lines = open_stream(path).lines()
    assert next(lines) == b"first"
    with pytest.raises(InputError, match="truncated.*byte"):
        next(lines)
    path.write_bytes(gzip.compress(b"first\n")[:-8] + bytes(8))
    with pytest.raises(InputError, match="corrupt"):
        read_text(path)


def test_what_unpacks_to_too_much_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(opener, "MAX_BYTES", 1 << 20)
    (tmp_path / "f").write_bytes(gzip.compress(b"a" * (3 << 20)))
    with pytest.raises(InputError, match="at most 1 MiB"):
        read_text(tmp_path / "f")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="nothing: cannot be read: No such file"):
        read_text(tmp_path / "nothing")


def test_a_failed_write_leaves_the_old_file_alone(tmp_path):
    path = tmp_path / "f.gz"
    with atomic_write(path) as file:
        file.write(TEXT)
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.write("half")
        raise KeyboardInterrupt
    assert gzip.decompress(path.read_bytes()).decode() == TEXT
    assert os.listdir(tmp_path) == ["f.gz"]
    with pytest.raises(InputError, match="cannot be written"), atomic_write(tmp_path / "no" / "f"):
        pass
