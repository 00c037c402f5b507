import pytest
from event_files import ISO, read

from bidlift.messages.errors import InputError
from bidlift.pipeline.settings.config_file import read_config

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
def test_marked_and_western_encodings_need_no_setting(encoding, tiny_blocks, tmp_path):
    cities = ["München", "São Paulo", "Besançon", "Île-de-France", "Promoção", "5 €"] * 3
    assert read(bids_in(*cities).encode(encoding))["context"] == cities
    config = '[campaigns."Été"]\r\nmax_bid = 1\r'
    (tmp_path / "config").write_bytes(config.encode(encoding))
    assert read_config(str(tmp_path / "config")) == {"campaigns": {"Été": {"max_bid": 1}}}


@pytest.mark.parametrize(("encoding", "city"), OTHER_SCRIPTS)
def test_other_code_pages_are_asked_for_and_then_read(encoding, city, tiny_blocks):
    cities = ["Lyon"] * 10 + [city] * 10
    with pytest.raises(InputError, match="--encoding"):
        read(bids_in(*cities).encode(encoding))
    assert read(bids_in(*cities).encode(encoding), encoding=encoding)["context"] == cities


def test_encoding_meant_for_another_stream_leaves_utf8_alone():
    assert read(bids_in("Москва"), encoding="cp1251")["context"] == ["Москва"]


def test_damaged_byte_in_utf8_costs_only_its_row():
    data = bids_in("Österreich", "?", "Zürich").encode().replace(b"?", b"Z\xc3")
    assert read(data)["context"] == ["Österreich", "Zürich"]


def test_utf8_that_follows_western_text_stops():
    data = bids_in("Z?rich", "Österreich", "Österreich").encode().replace(b"?", b"\xfc")
    with pytest.raises(InputError, match="--encoding"):
        read(data)


def test_one_garbled_row_is_a_dead_letter():
    result = read(bids_in("Lyon", "?").encode().replace(b"?", b"\xff\xfe\x81"))
    assert result["context"] == ["Lyon"]
    assert "--encoding" in result.reasons[0]


def test_bytes_in_an_unused_column_do_not_matter():
    data = f"auction_id,time,note\na,{ISO},Москва\nb,{ISO},Казань\n".encode("cp1251")
    assert read(data, "wins")["auction_id"] == ["a", "b"]


def test_a_config_in_an_unknown_code_page_is_refused_unless_that_is_in_a_comment(tmp_path):
    (path := tmp_path / "config").write_bytes("# Москва\nseed = 1".encode("cp1251"))
    assert read_config(str(path)) == {"seed": 1}
    path.write_bytes('seed = 1\nout = "Москва"'.encode("cp1251"))
    with pytest.raises(InputError, match="Save it as UTF-8"):
        read_config(str(path))
