import pytest
from event_files import ISO, read

from bidlift.messages.errors import InputError
from bidlift.messages.parsing import decode_text

OTHER_SCRIPTS = [
    ("cp1251", "Москва"),
    ("gbk", "深圳"),
    ("cp932", "東京"),
    ("cp949", "서울"),
    ("cp1250", "Łódź"),
]


def bids_in(*cities):
    return "auction_id,time,context,bid\n" + "".join(f"a,{ISO},{city},1\n" for city in cities)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_marked_and_western_encodings_need_no_setting(encoding, tiny_blocks):
    cities = ["München", "São Paulo", "Besançon", "Île-de-France", "Promoção", "5 €"] * 3
    assert read(bids_in(*cities).encode(encoding))["context"] == cities
    config = '[campaigns."Été"]\r\nmax_bid = 1\r'
    assert decode_text(config.encode(encoding)) == '[campaigns."Été"]\nmax_bid = 1\n'


@pytest.mark.parametrize(("encoding", "city"), OTHER_SCRIPTS)
def test_other_code_pages_are_asked_for_and_then_read(encoding, city, tiny_blocks):
    cities = ["Lyon"] * 10 + [city] * 10
    with pytest.raises(InputError, match="--encoding"):
        read(bids_in(*cities).encode(encoding))
    assert read(bids_in(*cities).encode(encoding), encoding=encoding)["context"] == cities


def test_encoding_meant_for_another_stream_leaves_utf8_alone():
    assert read(bids_in("Москва"), encoding="cp1251")["context"] == ["Москва"]


def test_a_stray_western_byte_in_utf8_is_mended():
    data = bids_in("深圳", "Zürich", "Zürich").encode().replace("ü".encode(), b"\xfc", 1)
    assert read(data)["context"] == ["深圳", "Zürich", "Zürich"]


def test_one_garbled_row_is_a_dead_letter():
    result = read(bids_in("Lyon", "?").encode().replace(b"?", b"\xff\xfe\x81"))
    assert result["context"] == ["Lyon"]
    assert "--encoding" in result.reasons[0]


def test_bytes_in_an_unused_column_do_not_matter():
    data = f"auction_id,time,note\na,{ISO},Москва\nb,{ISO},Казань\n".encode("cp1251")
    assert read(data, "wins")["auction_id"] == ["a", "b"]


def test_a_config_in_an_unknown_code_page_is_refused_unless_that_is_in_a_comment():
    assert decode_text("# Москва\nseed = 1".encode("cp1251")).endswith("\nseed = 1")
    with pytest.raises(InputError, match=r"Line 2.*UTF-8"):
        decode_text('seed = 1\nout = "Москва"'.encode("cp1251"))
