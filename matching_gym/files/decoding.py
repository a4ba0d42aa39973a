"""Turns a saved text file's bytes into text."""

import codecs
import re

from charset_normalizer import from_bytes

from .sheet import warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_CODE_PAGES = (
    "cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp932 gb18030 cp949 big5 cp850 mac_roman".split()
)
# Signs that Western European text was read in the wrong code page.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f]{3}|[a-z][À-ÞŠŽŸŒ]|[^\W\d][¡-©«-¬®-±³¶¸¹¼-¿×÷†‡ˆ‰‹›˜‚„ƒ][^\W\d]|[£¥ƒ][^\W\d]"
)


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:2000:2].count(0), data[1:2000:2].count(0)
    if max(even, odd) > len(data[:2000]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _code_page(data: bytes) -> str | None:
    words = b" ".join(re.findall(rb"[A-Za-z]*[\x80-\xff][\x40-\xff]*", data[:1_000_000]))
    western = words.decode("cp1252", "replace")
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        return "cp1252"
    guess = from_bytes(words * 4, cp_isolation=_OTHER_CODE_PAGES).best()
    return guess.encoding if guess and guess.coherence > 0 else None


def decode(data: bytes, encoding: str | None, source: object) -> str:
    chosen = encoding or _unicode_encoding(data)
    try:
        return data.decode(chosen).lstrip("\ufeff")
    except LookupError:
        raise ValueError(f"unknown encoding {encoding!r}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
    # Valid UTF-8 beside the fault means a damaged or mixed file, and no code page reads that.
    mixed = len(re.findall(r"[^\x00-\x7f]", data.decode("utf-8", "ignore")))
    faults = data.decode("utf-8", "replace").count("\ufffd")
    page = _code_page(data) if encoding is None and chosen == "utf-8" and mixed < faults else None
    text = data.decode(page, "replace") if page else "\ufffd"
    if "\ufffd" in text:
        raise ValueError(
            f"{source}, row {line}: the text is not {chosen}, and its encoding is unclear; "
            "give the encoding, or save the file as UTF-8"
        )
    example = text.split("\n")[line - 1].strip()[:60]
    warn(
        f"{source} is not UTF-8 and was read as {page}, which makes row {line} {example!r}; "
        "if a name looks wrong, give the encoding"
    )
    return text
