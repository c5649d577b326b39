"""What stands around a number's digits: currencies, signs, units, K and M, and footnote marks."""

import re
import unicodedata

import pyarrow as pa
import pyarrow.compute as pc

from vi2d.data.cells.sheet import CURRENCY, SWITCHES
from vi2d.data.names import listed

_SIGNS = str.maketrans("−–’€£¥₹", "--'$$$$")
_POWERS = {
    "K": 3,
    "k": 3,
    "M": 6,
    "m": 6,
    "MM": 6,
    "mn": 6,
    "Mio": 6,
    "B": 9,
    "bn": 9,
    "G": 9,
    "Mrd": 9,
    "T": 12,
}
_SUFFIX = r"^.*\d\)? ?(?P<suffix>[^\d ().,$%'-][^\d ()]{0,7})\)?$"
_FOOTNOTE = r"(\d) ?(\*+|†|\([a-z]\)|\[\w\]| [bepru])$"
_RECURRING, _MOST_WORDS = 3, 3


def has(text: pa.ChunkedArray, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(text, pattern)).as_py())


def _to_ascii(cell: str) -> str:
    """Full-width digits, typographic signs and spaces, and currencies, in their plain forms."""
    if re.search("[²³¹⁰-⁹]", cell):  # normalising would make 10² into 102
        return cell
    return unicodedata.normalize("NFKC", cell).translate(_SIGNS)


def in_ascii(text: pa.ChunkedArray) -> pa.ChunkedArray:
    if pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        return text
    blocks = (text[start : start + 2**16].to_pylist() for start in range(0, len(text), 2**16))
    return pa.chunked_array([pa.array([cell and _to_ascii(cell) for cell in b], pa.string()) for b in blocks])


def without_words(text: pa.ChunkedArray, name: str, notes: list[str]) -> pa.ChunkedArray:
    """A word that recurs among numbers stands for a missing one. A word that does not may be a mistake."""
    words = text.filter(pc.invert(pc.match_substring_regex(text, r"\d")))
    counts = {entry["values"]: entry["counts"] for entry in pc.value_counts(words).to_pylist()}
    codes = [word for word, n in counts.items() if n >= _RECURRING and not re.match("(?i)[-+]?inf", word)]
    if not codes or len(codes) > _MOST_WORDS or 2 * len(words) > len(text) - text.null_count:
        return text
    codes = [word for word in codes if word.lower() not in SWITCHES]
    if codes:
        notes.append(f"In {name!r}, these count as missing: {listed(codes)}")
    return pc.if_else(pc.is_in(text, pa.array(codes, pa.string())), None, text)


def without_suffixes(
    text: pa.ChunkedArray, name: str, notes: list[str]
) -> tuple[pa.ChunkedArray, pa.ChunkedArray | None, str]:
    """The cells without footnote marks, a shared unit or K, M and B; their exponents, as e3; and the unit."""
    if has(text, CURRENCY):
        text = pc.replace_substring_regex(text, CURRENCY, "$")
    numbers = pc.sum(pc.match_substring_regex(text, r"\d")).as_py() or 0
    if 0 < (pc.sum(pc.match_substring_regex(text, _FOOTNOTE)).as_py() or 0) <= numbers / 2:
        notes.append(f"In {name!r}, footnote marks after numbers are ignored")
        text = pc.replace_substring_regex(text, _FOOTNOTE, r"\1")
    suffixes = pc.struct_field(pc.extract_regex(text, _SUFFIX), "suffix")
    found = pc.unique(suffixes).drop_null().to_pylist()
    on_all = len(suffixes) - suffixes.null_count == numbers
    is_power = _are_powers(found, name)
    if not is_power and not (len(found) == 1 and on_all):
        return text, None, ""
    text = pc.replace_substring_regex(text, rf"(\d\)?) ?({'|'.join(map(_escaped, found))})(\)?)$", r"\1\3")
    if not is_power:
        notes.append(f"In {name!r}, the unit {found[0]!r} is ignored")
        return text, None, found[0]
    notes.append(f"In {name!r}, " + ", ".join(f"{suffix} is {10 ** _POWERS[suffix]:,}" for suffix in found))
    exponents = pa.array([f"e{_POWERS[suffix]}" for suffix in found])
    return text, pc.take(exponents, pc.index_in(suffixes, pa.array(found))).fill_null(""), ""


def _are_powers(suffixes: list[str], name: str) -> bool:
    """Alone, m is metres and T is tonnes or tesla. K is kelvin if the name says so."""
    is_clear = len(suffixes) > 1 or bool(set(suffixes) & {"K", "k", "M", "B", "bn", "mn", "Mio", "Mrd"})
    return is_clear and not re.search("(?i)temp|kelvin", name) and set(suffixes) <= set(_POWERS)


def undecorated(cell: str, name: str, unit: str | None, is_scaled: bool) -> tuple[str, str, str]:
    """One cell as `without_suffixes` leaves it in a column that is known to be scaled or to have that unit.

    Also its exponent, and the unit that it had. Where none is known yet, any will do.
    """
    cell = re.sub(CURRENCY, "$", _to_ascii(cell))
    if not (unit and cell.endswith(unit)):
        cell = re.sub(_FOOTNOTE, r"\1", cell)
    if not (found := re.match(_SUFFIX, cell)):
        return cell, "", ""
    suffix, bare = found["suffix"], cell[: found.start("suffix")].rstrip() + cell[found.end("suffix") :]
    if not unit and (suffix in _POWERS if is_scaled else _are_powers([suffix], name)):
        return bare, f"e{_POWERS[suffix]}", ""
    return (bare, "", suffix) if unit in (None, suffix) else (cell, "", "")


def _escaped(suffix: str) -> str:
    return "".join(rf"\x{{{ord(letter):x}}}" for letter in suffix)


def without_signs(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """No currency, per cent or spaces between thousands, and a plain minus for (5) and 5-."""
    if has(text, r"[ '$%(]|-$"):
        for pattern, replacement in (
            (r"^([-+(]?) *\$ *| *[$%] *(\)?)$", r"\1\2"),
            (r"^\((.*)\)$|^(.*\d) ?-$", r"-\1\2"),
            (r"^([-+]) +", r"\1"),
            (r"[ '](\d{3})", r"\1"),
        ):
            text = pc.replace_substring_regex(text, pattern, replacement)
    return text
