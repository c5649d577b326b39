r"""Sections as a LaTeX file, which compiles on its own and also through \input."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace

from vi2d.errors import printable
from vi2d.pages.document import Best, Block, Section, TextTable
from vi2d.pages.rank_diagram import RankDiagram

_MOST_ROWS, _MOST_COLUMNS = 45, 12  # of figures. A larger table would not fit a page, and is cut into parts.

_OPENING = r"""% Compile this file, copy its tables, or \input it after \usepackage{booktabs,graphicx}.
\expandafter\ifx\csname @nodocument\endcsname\relax \let\ResultsEnd\relax \else
  \documentclass{article}
  \usepackage[a4paper,margin=2cm]{geometry}
  \usepackage{booktabs,graphicx}
  \ifdefined\Umathcode\else \usepackage[T1]{fontenc} \IfFileExists{lmodern.sty}{\usepackage{lmodern}}{} \fi
  \def\ResultsEnd{\end{document}}
  \begin{document} \raggedright \setlength{\parskip}{.5ex}
\fi
% Shrinks what is wider than the text.
\providecommand{\ResultsFit}[1]{\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{#1}}"""
_FALLBACKS = (
    "% pdfLaTeX prints a letter that it lacks as its code. LuaLaTeX and XeLaTeX need a font that has it."
)

_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {sign: f"{{{sign}}}" for sign in "[]*"}  # which would be options of the command before them
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        '"': r"\texttt{\char34}",
        "±": r"$\pm$",
        "\ufffd": "{[}U+FFFD{]}",  # which LuaLaTeX takes for a damaged file
    }
)


def as_latex(sections: list[Section]) -> str:
    blocks = []
    for title, content in sections:
        blocks += [rf"\subsection*{{{as_text(title)}}}", *(part for one in content for part in _parts(one))]
    body = "\n\n".join(blocks)
    fallbacks = [
        rf"\expandafter\providecommand\csname u8:\detokenize{{{letter}}}\endcsname{{[U+{ord(letter):04X}]}}"
        for letter in sorted(set(body))
        if not letter.isascii()
    ]
    return "\n".join([_OPENING, *[_FALLBACKS] * bool(fallbacks), *fallbacks, "", body, "", "\\ResultsEnd\n"])


def as_text(text: str) -> str:
    escaped = printable(unicodedata.normalize("NFC", " ".join(text.split()))).translate(_ESCAPES)
    return re.sub(r"([-,'])(?=\1)", r"\1\\mbox{}", escaped)  # two of them would become another sign


def _parts(block: Block) -> list[str]:
    if isinstance(block, TextTable):
        return [_centred(_tabular(part)) for part in _cut(block)]
    if isinstance(block, RankDiagram):
        return [_centred(_picture(block))]
    if isinstance(block, list):
        items = (rf"\item {as_text(item)}" for item in block if isinstance(item, str))
        return ["\n".join([r"\begin{itemize}", *items, r"\end{itemize}"])]
    return [as_text(block)]


def _centred(lines: list[str]) -> str:
    return "\n".join([r"\begin{center}\small\ResultsFit{%", *lines[:-1], lines[-1] + r"}\end{center}"])


def _cut(sheet: TextTable) -> Iterator[TextTable]:
    n_labels, n_rows = sheet.n_labels, len(sheet.rows) - sheet.n_totals
    for left in range(n_labels, len(sheet.headers), _MOST_COLUMNS):
        headers, kinds, *rows = (
            cells[:n_labels] + cells[left : left + _MOST_COLUMNS]
            for cells in [sheet.headers, sheet.kinds, *sheet.rows]
        )
        for top in range(0, n_rows, _MOST_ROWS):
            n_totals = sheet.n_totals if top + _MOST_ROWS >= n_rows else 0
            own = rows[top : top + _MOST_ROWS + n_totals]
            yield replace(sheet, headers=headers, kinds=kinds, rows=own, n_totals=n_totals)


def _tabular(sheet: TextTable) -> list[str]:
    lines = [rf"\begin{{tabular}}{{{'l' * sheet.n_labels:r<{len(sheet.headers)}}}}", r"\toprule"]
    if spans := sheet.spans():
        cells, rules, last = [], "", 0
        for kind, count in spans:
            cells.append(rf"\multicolumn{{{count}}}{{c}}{{{as_text(kind)}}}")
            rules += rf"\cmidrule(lr){{{last + 1}-{last + count}}}" * bool(kind)
            last += count
        lines.append(rf"{' & '.join(cells)} \\ {rules}")
    for index, row in enumerate([sheet.headers, *sheet.rows]):
        if index in (1, 1 + len(sheet.rows) - sheet.n_totals):
            lines.append(r"\midrule")
        lines.append(" & ".join(map(_cell, row)) + r" \\")
    return [*lines, r"\bottomrule", r"\end{tabular}"]


def _cell(text: str) -> str:
    return rf"\textbf{{{as_text(text)}}}" if isinstance(text, Best) else as_text(text)


def _picture(diagram: RankDiagram) -> list[str]:
    (width, height), (lines, labels) = diagram.size, diagram.shapes()
    drawn = [rf"\setlength{{\unitlength}}{{1pt}}\begin{{picture}}({width},{height})"]
    for x, y, across, down, is_bar in lines:
        line = rf"\line(1,0){{{across:.1f}}}" if across else rf"\line(0,-1){{{down:.1f}}}"
        drawn.append(rf"\put({x:.1f},{height - y:.1f}){{\linethickness{{{2.5 if is_bar else 0.4}pt}}{line}}}")
    for x, y, text, is_centred in labels:
        box = rf"\makebox(0,0){'' if is_centred else '[l]'}{{\strut {as_text(text)}}}"
        drawn.append(rf"\put({x:.1f},{height - y:.1f}){{{box}}}")
    return [*drawn, r"\end{picture}"]
