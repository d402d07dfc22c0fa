"""Turns a user's text file into text, whichever way it was saved."""

import codecs
from dataclasses import dataclass

from charset_normalizer import from_bytes

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "gbk", "cp932", "cp949", "big5", "cp1251", "cp1250", "cp1253", "cp1256"]


@dataclass(frozen=True)
class Decoded:
    text: str
    encoding: str
    guessed: bool
    """The file marks no encoding and is not UTF-8, so the caller should tell the user."""


def decode(raw: bytes, encoding: str | None = None) -> Decoded:
    """Decode `raw`. Raises ValueError, with the cause, if it is not text in the stated or marked encoding."""
    encoding = encoding or _marked_encoding(raw)
    if encoding:
        try:
            return Decoded(raw.decode(encoding).lstrip("\ufeff"), encoding, guessed=False)
        except LookupError:
            raise ValueError(f"there is no encoding called {encoding!r}") from None
        except UnicodeError as error:
            raise ValueError(f"it is not {encoding} text ({error})") from None
    try:
        return Decoded(raw.decode("utf-8"), "utf-8", guessed=False)
    except UnicodeDecodeError:
        page = _code_page(raw)
        return Decoded(raw.decode(page), page, guessed=True)


def _marked_encoding(raw: bytes) -> str | None:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:400]
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _code_page(raw: bytes) -> str:
    """The likeliest legacy code page, judged on the words that are not ASCII."""
    words = [word for word in dict.fromkeys(raw.split()) if not word.isascii()][:500]
    sample = b" ".join(words)
    # Western text has accents between plain letters; other scripts give unbroken runs of high bytes.
    western = sum(byte > 127 for byte in sample) < 0.6 * sum(map(len, words)) or max(map(len, words)) < 2
    ranked = [match.encoding for match in from_bytes(sample, cp_isolation=_CODE_PAGES)]
    for page in (["cp1252"] if western else []) + ranked + _CODE_PAGES[1:]:
        try:
            raw.decode(page)
        except UnicodeDecodeError:
            continue
        return page
    return "latin-1"
