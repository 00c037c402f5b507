"""The features that a Beeswax bid model may have, and the values that each takes.

The names and rules are from the list of model fields in github.com/BeeswaxIO/beeswax-api. Where
that has no rule but defines a code, as for a city, any other value is refused too: it would load,
and then never match.
"""

import re
from typing import NamedTuple

from ...messages.errors import InputError
from ..settings.notation import suggestion


class _Form(NamedTuple):
    pattern: str
    described: str
    is_number: bool = False


_FREQUENCIES = [
    f"{kind}_freq_count"
    for kind in (
        *("standard", "ip_address", "customer_id"),
        *("liveramp_household", "liveramp_person", "tapad_household", "tapad_person"),
    )
]
_FLAG = _Form("[01]", "0 or 1", True)
_FEATURES_BY_FORM = {
    _Form(".+", "text"): """
        app_bundle app_name audio_content_genre audio_delivery_type audio_feed_type
        audio_start_delay content_genre content_language content_rating domain
        exchange_predicted_view_rate geo_region platform_browser platform_browser_version
        platform_carrier platform_device_make platform_device_model platform_os platform_os_version
        site_name video_placement_type video_start_delay""",
    _Form("[0-9]+", "a whole number", True): """
        account_id app_bundle_list app_id_list auction_type banner_height banner_width campaign_id
        deal_id_list domain_list lat_long_list line_item_id native_layout placement_list
        publisher_id_list site_list zip_code_list""",
    _Form("[0-9]+", "MaxMind's number for the place", True): "geo_city geo_metro",
    _FLAG: """
        content_coppa_flag inventory_interstitial lat_long_present platform_js rewarded
        video_boxing_allowed video_companion_required""",
    # These lists grow, as exchanges and devices come, so only their spelling is checked.
    _Form("[A-Z][A-Z0-9_]*", "a name in capitals, as the bid log writes it"): """
        ad_position ads_txt inventory_source placement_type platform_bandwidth platform_device_type
        video_playback_method""",
    _Form(".+/.+", "an id after its exchange's prefix, as in rp/26086"): """
        app_id deal_id placement publisher_id""",
    _Form(".+/.*", "an id after its exchange's prefix, as in rp/26086"): "site_id",
    _Form(".{1,255}", "at most 255 characters"): "display_manager display_manager_ver",
    _Form("[0-9]+x[0-9]+", "a size such as 300x250"): "ad_size",
    _Form("[A-Z]{3}", "three capitals, as in USA"): "geo_country",
    _Form(".{5,}", "at least five characters"): "geo_zip",
    _Form("APP|WEB|UNKNOWN_ENVIRONMENT_TYPE", "APP or WEB"): "environment_type",
    _Form(
        "BANNER|VIDEO|BANNER_AND_VIDEO", "BANNER, VIDEO or BANNER_AND_VIDEO"
    ): "interstitial_type",
    _Form("S|M|L|XL|NA", "S, M, L, XL or NA"): "platform_device_screen_size",
    _Form("S|M|L", "S, M or L"): "video_player_size",
    _Form("1?[0-9]|2[0-3]", "an hour from 0 to 23", True): "hour_of_day_utc",
    _Form("[1-7]", "a number from 1 to 7", True): " ".join(["day_of_week_utc", *_FREQUENCIES]),
    _Form("[1-5]", "a number from 1 to 5", True): "frequency_window",
    _Form("[1-9]|1[0-3]", "a number from 1 to 13", True): "segment_recency",
    _Form("[^,]+", "one segment"): "targeted_segment",
    _Form(r"\[[0-9]{1,5},[0-9]{1,5}\]", "a range of minutes, as in [0,59]"): "user_time_of_week",
}
_FORMS = {name: form for form, names in _FEATURES_BY_FORM.items() for name in names.split()}
_WHOLE_NUMBER = re.compile(r"([0-9]+)(?:\.0+)?")
_FLAGS = {"true": "1", "false": "0"}
_UNWRITABLE = re.compile(r'[|"\x00-\x1f\x7f-\x9f\u2028\u2029]')


def check_features(names: tuple[str, ...]) -> None:
    """Raises InputError unless a model can have just these."""
    how = "--context_parts, as in geo_city,inventory_source"
    if not names:
        raise InputError(f"The pieces of a context have no names. Give Beeswax's with {how}.")
    for name in names:
        if name not in _FORMS:
            raise InputError(
                f"Beeswax has no feature {name!r}.{suggestion(name, _FORMS)} Name each piece of "
                f"the context as Beeswax does, with {how}."
            )
    if "segment_recency" in names and "targeted_segment" not in names:
        raise InputError("Beeswax takes segment_recency only beside targeted_segment.")
    if sum(name in _FREQUENCIES for name in names) != ("frequency_window" in names):
        raise InputError("Beeswax takes frequency_window and one _freq_count only together.")


def cell_for(feature: str, piece: str) -> str:
    """A value of the bid log, as a model spells it. Raises ValueError if a model cannot."""
    form = _FORMS[feature]
    if piece in ("", "-1") or (feature, piece) == ("deal_id", "N/A"):
        return ""
    if piece == "*":
        raise ValueError(f"its {feature} is *, which would match every request")
    if found := _UNWRITABLE.search(piece):
        raise ValueError(f"its {feature} holds {found[0]!r}, which the format cannot quote")
    if piece.startswith(("=", "+", "-", "@")):
        raise ValueError(f"its {feature} begins with {piece[0]}, which a spreadsheet would run")
    cell = _FLAGS.get(piece.lower(), piece) if form is _FLAG else piece
    if form.is_number and (number := _WHOLE_NUMBER.fullmatch(cell)):
        cell = number[1].lstrip("0") or "0"
    if not re.fullmatch(form.pattern, cell):
        raise ValueError(f"its {feature} must be {form.described}")
    return cell
