import re

import pyarrow as pa
from hypothesis import given, settings
from hypothesis import strategies as st

from bidlift.models.base.hashing import NO_ID, hash_names
from bidlift.models.events.respelling import hash_any_spelling

UUID = "0a1b2c3d-4e5f-4a6b-8c7d-9e0f1a2b3c4d"


def hashes(*ids):
    return hash_any_spelling(pa.array(ids, pa.string())).tolist()


def plainest(part):
    """The rule, by regular expressions."""
    dashed = r"[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
    if re.fullmatch(rf"{dashed}|\{{{dashed}\}}|[0-9a-f]{{32}}", part.lower()):
        return re.sub(
            r"(.{8})(.{4})(.{4})(.{4})", r"\1-\2-\3-\4-", re.sub("[-{}]", "", part.lower()), count=1
        )
    if re.fullmatch(r"[0-9a-f]{40}|[0-9a-f]{64}", part.lower()):
        return part.lower()
    number = re.fullmatch(r"'?(-?\d+)(\.0+|,00?|,0{4,})?", part)
    return number[1] if number else part


HEX = st.sampled_from([31, 32, 33, 36, 40, 64]).flatmap(
    lambda n: st.text("09aFfg", min_size=n, max_size=n)
)
UUIDS = st.builds(
    lambda one, form: form.format(one), st.uuids(), st.sampled_from(["{}", "{{{}}}", "{}0"])
)
PARTS = (
    st.text("007.,'-a", max_size=6)
    | HEX
    | HEX.map(lambda t: t.replace("g", "B"))
    | UUIDS
    | UUIDS.map(str.upper)
)


@settings(max_examples=600)
@given(st.lists(PARTS, min_size=1, max_size=3))
def test_id_has_the_hash_of_its_plainest_spelling(parts):
    assert hashes("+".join(parts)) == hash_names(["+".join(map(plainest, parts))]).tolist()


def test_float_with_an_exponent_is_its_whole_number():
    assert hashes("1.2345678E7", "5.0001000e+04", None) == [*hashes("12345678", "50001"), NO_ID]


def test_ids_in_which_case_zeros_or_decimals_matter_stay_apart():
    ids = ["aGVsbG8gd29ybGQ=", "AgVSBg8GD29YBgq=", "abc", "ABC", "7", "007", "7.5", "7.50", UUID]
    ids += [UUID.replace("a", "g"), UUID.replace("a", "G"), UUID.replace("-", "_")]
    assert hashes(*ids) == hash_names(ids).tolist()
