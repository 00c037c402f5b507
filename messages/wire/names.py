"""How a campaign or a context is spelled in a row, whichever way an event spelled it."""

from unicodedata import normalize

PADDING = " \t\r\n\x00\xa0\u2009\u200b\u202f\u3000\ufeff"


def canonical_name(name: str) -> str:
    return normalize("NFC", name.strip(PADDING)).replace("\xa0", " ")
