import gzip
import io

import pytest

from romnet.base.errors import InputError
from romnet.base.text import decode_text, read_text


def test_a_code_page_comes_back_byte_for_byte():
    raw = b"* " + bytes(range(128, 256)) + b"\r\nR1 a b 1\xb5\r\n"
    text = decode_text(raw, "x")
    assert "€" in text.data.decode() and "1µ" in text.data.decode()
    assert text.encode(text.data) == raw and text.newline == b"\r\n"


def test_lines_in_two_encodings_each_keep_their_meaning():
    assert decode_text(b"1\xb5\n2\xc2\xb5\n", "x").data.decode() == "1µ\n2µ\n"


def test_standard_input_can_be_read_twice(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(b"a\nb\n"))))
    assert read_text("-").data == read_text("-").data == b"a\nb\n"
    assert str(read_text("-").where(2)) == "<stdin>:2"


@pytest.mark.parametrize(
    ("raw", "cause"),
    [
        (b"PK\x03\x04abc", "zip archive"),
        (bytes(range(256)), "binary"),
        (gzip.compress(b"abc" * 99)[:-9], "cut short"),
        (b"\xff\xfea\x00b", "broken utf-16"),
        (b"* t\n\x1b[31mR1 a b 1\x1b[0m\n", "x:2: .*colour code"),
    ],
    ids=["zip", "bytes", "gzip", "utf-16", "colour"],
)
def test_what_is_not_text_is_named(raw, cause):
    with pytest.raises(InputError, match=cause):
        decode_text(raw, "x")


def test_unreadable_paths(tmp_path):
    for path in (tmp_path, tmp_path / "absent"):
        with pytest.raises(InputError, match="cannot read"):
            read_text(path)
