"""Reads a user's text file up to a limit, whichever way it was saved."""

import codecs
import re
import stat
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from itertools import islice
from math import log
from pathlib import Path

from charset_normalizer import from_bytes

_MAX_NEIGHBOURS = 2000
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# Our own detection: charset-normalizer and its like need sentences, and a network file may hold one foreign word.
# Each language gets a rough model of how often it uses each character. Alphabets list the commonest letters first.
_ALPHABETS = {
    "cp1252": ("óíáéñúü", "ãçéáíóõêâúôà", "éèàêçôâîûùëïœ", "üäöß", "àèùòéì", "åøæé", "äåöé", "éëïóèòíç"),
    "cp1250": ("íáěéřžýčšůúňťďó", "łęąóżśćńź", "áéőöóüíúű", "áíčéýžšúľťôňäďó", "čšžćđ", "ăţşîâ"),
    "cp1254": ("ıüşçğöİâ",),
    "cp1251": ("оаеинтрсвлкмдпуязыбгчьйхжцшюфщэіїєъёґ",),
    "cp1253": ("αοιετνσςρηκπυμλάίόέγδήωύχθφβώξζψϊ",),
    "cp1256": ("اليمنورتبةعدسهفكقحخأجطصشىضزإثغذئءظؤآ",),
}
_LATIN_PAGES = ("cp1252", "cp1250", "cp1254")
_COMMON_HAN = (
    "的一是不了在有中大上下国为和地出时年月日分用发电价格量功率水池泵站管网道线节点号塔井源厂库阀门口高"
    "低位压力流供给进东西南北区市镇村路新小主干二三四五六七八九十间期负荷风光伏元千瓦加箱模型名称数据表总"
    "平前后山河江湖城工业民生清配送受浄净場场槽系統统時間価電気東區號網壓閥價單单料金需要第貯調整町川田本"
)
_COMMON_HANGUL = (
    "이다의는에을를하가고지기로한서사자리도시수대정인어아일나부전상구해제주적소장동성국보원과관용계공비화"
    "스여유조무신경연위내우문중개회마방세치미실오요분학선간생물단업라모식진발통산거저안금재영현양행명년월"
    "력격량배펌프탱크밸브호번취압송급류절점강천남북읍면역널날짜풍태광및값망설터트드처평청포입출노댐본패턴곡"
)
# Accents where Western languages hardly ever put them; a Central European letter read as cp1252 lands there.
_UNWESTERN = re.compile(r"[èø][aeiouáíéý]|\bè\w|[ìù][a-z]|[aeiou]æ|ê\b|ñ(?![aeiouáéíóú])|õ(?!e)|\bœ[^iu]|[ðþý]")
_WESTERN_SIGN = re.compile(r"(?<![A-Za-z])(?:[ckd]?m[²³]|[Nn]?[ºª])(?![^\W\d_])(?<![^\x00-\x7f].)")
_SIGNS = "€£°²³µ§©®±·×–—‘’“”„«»…ºª№\u00a0"
_RARE = 1e-6
_STRAY = re.compile("[\udc80-\udcff]")
_STRAYS_IN_A_ROW = re.compile("[\udc80-\udcff][^\x00-\x7f]|[^\x00-\x7f][\udc80-\udcff]")
_ACCENTED = re.compile("[A-Za-z][\xc0-\u017f]")


class UnreadableFileError(ValueError):
    """The argument is the cause, to follow the file's name."""


@dataclass(frozen=True)
class Decoded:
    """A file's text, and how it was read."""

    text: str
    encoding: str
    guessed: bool
    """The file marks no encoding and is not UTF-8, so the caller should tell the user."""

    @property
    def guess(self) -> str:
        return "UTF-8 mixed with cp1252" if self.encoding == "utf-8" else self.encoding


def require_file(path: Path) -> int:
    """Its size in bytes. A pipe or a device is refused, since reading it may never end."""
    try:
        status = path.stat()
    except (FileNotFoundError, NotADirectoryError) as error:
        raise UnreadableFileError(f"there is no such file{_similar_file(path)}") from error
    except (OSError, ValueError) as error:  # a name with a null byte is a ValueError
        raise UnreadableFileError(f"it cannot be read ({getattr(error, 'strerror', error)})") from error
    if not stat.S_ISREG(status.st_mode):
        raise UnreadableFileError("this is not a file")
    return status.st_size


def read_file(path: Path, limit_bytes: int) -> bytes:
    require_size(require_file(path), limit_bytes)
    try:
        return path.read_bytes()
    except OSError as error:
        raise UnreadableFileError(f"it cannot be read ({error.strerror})") from error


def require_size(size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise UnreadableFileError(f"it holds {size_bytes / 1e6:.0f} MB, and the limit is {limit_bytes / 1e6:.0f} MB")


def decode(raw: bytes, encoding: str | None = None) -> Decoded:
    """Decode `raw`. Raises ValueError, with the cause, if it is not text in the stated or marked encoding."""
    encoding = encoding or _marked_encoding(raw)
    if encoding:
        try:
            text = raw.decode(encoding).lstrip("\ufeff")
            text.encode()  # some codecs let halves of a character through
            return Decoded(text, encoding, guessed=False)
        except LookupError as error:
            raise ValueError(f"there is no encoding called {encoding!r}") from error
        except ValueError as error:
            raise ValueError(f"it is not {encoding} text ({error})") from error
    try:
        text = raw.decode("utf-8")
        if not _is_utf8_by_chance(text):
            return Decoded(text, "utf-8", guessed=False)
    except UnicodeDecodeError:
        if mixed := _utf8_with_strays(raw):
            return Decoded(mixed, "utf-8", guessed=True)
    page = _code_page(raw)
    return Decoded(raw.decode(page), page, guessed=True)


def _similar_file(path: Path) -> str:
    """A file of a like name in the nearest folder that exists, which also finds one meant by C:/somewhere/else."""
    with suppress(OSError, StopIteration):
        folder = next(parent for parent in path.parents if parent.is_dir())
        names = {each.name.casefold(): each for each in islice(folder.iterdir(), _MAX_NEIGHBOURS) if each != path}
        for name in get_close_matches(path.name.casefold(), names, 1, cutoff=0.8):
            return f" (did you mean {names[name]}?)"
    return ""


def _utf8_with_strays(raw: bytes) -> str | None:
    """UTF-8 into which another editor has put a few lone letters of the Western code page."""
    text = raw.decode("utf-8", "surrogateescape")
    if _STRAYS_IN_A_ROW.search(text) or not (accented := len(_ACCENTED.findall(text, 0, 2_000_000))):
        return None
    mixed, strays = _STRAY.subn(lambda stray: bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace"), text)
    return mixed if accented >= strays else None


def _is_utf8_by_chance(text: str) -> bool:
    """A few GBK words, such as 水源, are valid UTF-8 too, where they spell phonetic signs and dead letters."""
    if text.isascii() or re.search("[^\x00-\u07ff]", text):
        return False
    return bool(re.search("(?<![A-Za-z])[\u02bd-\u02c5\u02e0-\u02ff\u0500-\u052f](?![A-Za-z])", text))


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
    words = _foreign_words(raw)
    scores = {}
    for page in (*_ALPHABETS, *_CHARACTER_SHARES):
        with suppress(UnicodeDecodeError):  # which rules that page out
            scores[page] = _log_likelihood([word.decode(page) for word in words], page)
    ranked = sorted(scores, key=lambda page: -scores[page])
    # Where none of the modelled languages fits, a long text still lets a general detector find another.
    foreign_bytes = sum(byte > 127 for word in words for byte in word)
    plain_cost = log(1 / 20) * (sum(map(len, words)) - foreign_bytes)
    if foreign_bytes > 100 and max(scores.values(), default=0) - plain_cost < -8 * foreign_bytes:
        ranked = [match.encoding for match in from_bytes(b" ".join(words))][:1] + ranked
    for page in ranked:
        with suppress(UnicodeDecodeError):
            raw.decode(page)
            return page
    return "latin-1"


def _foreign_words(raw: bytes) -> list[bytes]:
    """The first few hundred distinct words with a high byte, cut only at bytes that no page uses in pairs."""
    words: dict[bytes, None] = {}
    first = re.search(rb"[\x80-\xff]", raw)
    start = max(first.start() - 40, 0) if first else 0
    for word in re.findall(rb"[\x40-\xff]+", raw[start : start + 2_000_000]):
        if not word.isascii() and len(word) < 400:
            words[word] = None
            if len(words) == 300:
                break
    return list(words)


def _log_likelihood(words: list[str], page: str) -> float:
    if page in _CHARACTER_SHARES:
        return -2 + sum(_word_score(word, _CHARACTER_SHARES[page], latin=False) for word in words)
    latin = page in _LATIN_PAGES
    score = max(
        sum(_word_score(word, _letter_shares(alphabet, latin), latin) for word in words)
        for alphabet in _ALPHABETS[page]
    )
    if page == "cp1252":
        odd = sum(len(_UNWESTERN.findall(word.lower())) for word in words)
        return score + 5 * (sum(bool(_WESTERN_SIGN.search(word)) for word in words) - odd)
    return score - (2 if page in ("cp1250", "cp1251") else 4)


def _word_score(word: str, share: Callable[[str], float], latin: bool) -> float:
    score = 0.0
    for before, char, after in zip(" " + word, word, word[1:] + " ", strict=False):
        if char.isascii():
            score += log(1 / 20)
        elif char in _SIGNS:
            score += log(_RARE if before.isalpha() and after.isalpha() and char != "’" else 2e-3)
        else:
            score += log(share(char))
        if before.isalpha() and char.isalpha() and not (before + char).isascii():
            # Accents sit among plain letters; other scripts keep to themselves.
            mixed = before.isascii() != char.isascii()
            if mixed != latin:
                score -= 1 if latin else 4
            if before.islower() and char.isupper():
                score -= 5
    if not latin and len(word) > 1 and word.isupper():
        score -= 2
    return score


def _letter_shares(alphabet: str, latin: bool) -> Callable[[str], float]:
    total = sum(1 / (rank + 4) for rank in range(len(alphabet))) * (8 if latin else 1)
    shares = {letter: 1 / (rank + 4) / total for rank, letter in enumerate(alphabet)}
    # A name from a neighbouring language is less of a surprise than a stray symbol.
    return lambda char: shares.get(char) or shares.get(char.lower()) or _RARE * (30 if char.isalpha() else 1)


def _han_share(char: str, page: str, first_level: tuple[int, int]) -> float:
    """National standards put the characters in everyday use in a block of their own."""
    if char in _COMMON_HAN or char in "，。、：；（）・\u3000":
        return 2e-3
    code = int.from_bytes(char.encode(page, "ignore"))
    if first_level[0] <= code <= first_level[1]:
        return 1.3e-4
    return 3 * _RARE if code > first_level[1] else _RARE / 2


def _japanese_share(char: str) -> float:
    name = unicodedata.name(char, "")
    if name.startswith(("HIRAGANA", "KATAKANA")):
        return 3e-3
    if name.startswith("HALFWIDTH KATAKANA"):
        return 6e-2 if char in "ﾞﾟﾝｰ" else 5e-3  # for one byte, where the others take two
    return _han_share(char, "cp932", (0x889F, 0x9872))


def _korean_share(char: str) -> float:
    if char in _COMMON_HANGUL:
        return 5e-3
    return 8e-5 if 0xB0A1 <= int.from_bytes(char.encode("euc_kr", "ignore")) <= 0xC8FE else _RARE / 2


_CHARACTER_SHARES: dict[str, Callable[[str], float]] = {
    "gbk": lambda char: _han_share(char, "gb2312", (0xB0A1, 0xD7F9)),
    "cp932": _japanese_share,
    "cp949": _korean_share,
    "big5": lambda char: _han_share(char, "big5", (0xA440, 0xC67E)) / 2,
}
