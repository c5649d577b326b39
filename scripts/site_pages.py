"""MkDocs hooks that bring what lies outside docs/ into the site: the README, and the files that pages link.

Pages keep links that work in the repository. Here each is turned to the site's copy of its target.
"""

import posixpath
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
PAGES = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
LINK = re.compile(r"(?<=\]\()(?![a-z]+:|/)[^)#\s]+(?=(?:#[^)]*)?\))")
LANGUAGES = {".py": "python", ".yaml": "yaml", ".cff": "yaml"}


def on_files(files: Files, config: Any) -> Files:
    for source, page in PAGES.items():
        files.append(File.generated(config, page, content=(ROOT / source).read_text("utf-8")))
    linked = {
        _target(file, link)
        for file in files.documentation_pages()
        for link in LINK.findall(file.content_string)
    }
    # A target that does not exist gets no page, so that the strict build names its link.
    for target in sorted(linked):
        if _place(target).startswith("source/") and not target.startswith("..") and (ROOT / target).exists():
            files.append(File.generated(config, _place(target), content="\n".join(_listing(target))))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if page.file.src_uri.startswith("source/"):
        return markdown
    folder = posixpath.dirname(page.file.src_uri) or "."
    return LINK.sub(lambda link: posixpath.relpath(_place(_target(page.file, link[0])), folder), markdown)


def _target(file: File, link: str) -> str:
    """The link's path from the repository's root."""
    folder = "" if file.src_uri in PAGES.values() else posixpath.dirname(f"docs/{file.src_uri}")
    return posixpath.normpath(posixpath.join(folder, link))


def _place(target: str) -> str:
    """Where the site has a file of the repository."""
    if target.startswith("docs/"):
        return target.removeprefix("docs/")
    return PAGES.get(target, f"source/{target}.md")


def _listing(target: str) -> Iterator[str]:
    """A file's text, or that of the source files in a folder."""
    path = ROOT / target
    yield f"---\nsearch: {{exclude: true}}\ntitle: {target}\n---\n# `{target}`\n"
    inside = sorted(file for file in path.rglob("*") if file.suffix in LANGUAGES)
    for file in inside if path.is_dir() else [path]:
        if path.is_dir():
            yield f"## `{file.relative_to(path).as_posix()}`\n"
        yield f"````{LANGUAGES.get(file.suffix, 'text')}\n{file.read_text('utf-8')}````\n"
