"""What labels mean: marks of anomalous rows, or classes however they are typed."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from vi2d.data.cells.sheet import MISSING, Sheet, codes_of
from vi2d.data.names import counted, fold, listed

_NORMAL = "normal|ok|good|healthy|benign|false|no|n|f"
_ANOMALOUS = "attack|anomaly|anomalous|abnormal|fault|faulty|outlier|true|yes|y|t|x"


def _meaning(label: str) -> str:
    """1, 1.0 and 1.0000000e+00 are one class, as are True and TRUE. 01 and 1.10 may be codes of their own."""
    if re.fullmatch(r"[-+]?(0|[1-9]\d{0,14})(\.0*|\.\d+[eE][-+]?\d\d?)", label):
        return repr(float(label) + 0.0).removesuffix(".0")
    return label.lower() if label.lower() in ("true", "false") else label


def as_texts(labels: Iterable[object]) -> list[str]:
    """An array's labels as a file would spell them."""
    return [label.decode(errors="replace") if isinstance(label, bytes) else str(label) for label in labels]


def spelled_alike(labels: list[str], known: Sequence[str] = ()) -> list[str]:
    """Each class in one spelling: that among the known labels, or else its first. Exponents are dropped."""
    spellings: dict[str, str] = {}
    for label in dict.fromkeys([*known, *labels]):
        meaning = _meaning(label)
        spellings.setdefault(
            meaning, meaning if re.search(r"\d[eE][-+]", label) and label not in known else label
        )
    chosen = {label: spellings[_meaning(label)] for label in set(labels)}
    return [chosen[label] for label in labels]


def read_flags(sheet: Sheet, position: int, notes: list[str]) -> np.ndarray:
    """Whether each row is labelled as anomalous."""
    codes, spellings = codes_of(sheet.columns[position])
    words = [fold(spelling) for spelling in spellings]
    has_normal = any(re.fullmatch(_NORMAL, word) for word in words)
    flags = [_flag(word, has_normal) for word in words]
    if None in flags:
        raise sheet.fault(
            position,
            (codes == flags.index(None)).argmax(),
            "is not a clear label. Use 0 or Normal for normal rows and 1 for anomalies, or list the "
            "column in data.ignore.",
        )
    marks = listed([spelling for spelling, flag in zip(spellings, flags, strict=True) if flag])
    marked = np.array(flags)[codes]
    notes.append(f"Labels: {sheet.names[position]!r}, with {counted(marked.sum(), 'anomalous row')}")
    notes[-1] += f" ({marks})" if marks else ""
    if blank := np.isin(words, MISSING)[codes].sum():
        notes.append(f"{counted(blank, 'empty label')} taken as normal")
    return marked


def _flag(word: str, has_normal: bool) -> bool | None:
    if word in MISSING or re.fullmatch(_NORMAL, word):
        return False
    try:
        number = float(word.replace(",", "."))
    except ValueError:
        return True if has_normal or re.fullmatch(_ANOMALOUS, word) else None
    # -1 is an outlier to scikit-learn, and normal to others.
    return number > 0 if number >= 0 and number.is_integer() else None
