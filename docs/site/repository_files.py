"""Gives the site a page for each file outside docs/ that the manual links to.

The manual's links are written for the repository, and are redirected here to those pages.
"""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page
from pygments.lexers import find_lexer_class_for_filename

ROOT = Path(__file__).resolve().parents[2]
# Code is matched too, so that what looks like a link inside it is passed over.
CODE_OR_LINK = re.compile(r"(?s:```.*?```)|`[^`\n]*`|\]\((?!\w+:)(?P<target>[^)#\s]+)")


def site_uri(path: Path) -> str:
    """Where a file of the repository is in the site."""
    if path == ROOT / "README.md":
        return "index.md"
    if path.is_relative_to(ROOT / "docs"):
        return path.relative_to(ROOT / "docs").as_posix()
    return f"repository/{path.relative_to(ROOT).as_posix().removesuffix('.md')}.md"


def as_markdown(path: Path) -> str:
    """A page as it is, a source file as a listing, and a directory as links to its files."""
    title = f"# `{path.relative_to(ROOT).as_posix()}`\n\n"
    if path.is_dir():
        names = [each.name for each in sorted(path.iterdir()) if each.name[0] not in "._"]
        return title + "".join(f"- [`{name}`]({path.name}/{name})\n" for name in names)
    text = path.read_text(encoding="utf-8")
    if path.suffix == ".md":
        return text
    lexer = find_lexer_class_for_filename(path.name)
    return f"{title}````{lexer.aliases[0] if lexer else 'text'}\n{text.rstrip()}\n````\n"


def with_site_links(path: Path) -> tuple[str, list[Path]]:
    """The page for `path` with its links redirected, and the files that they lead to."""
    targets = []

    def redirect(match: re.Match[str]) -> str:
        if not match["target"]:
            return match[0]
        targets.append((path.parent / match["target"]).resolve())
        folder = posixpath.dirname(site_uri(path))
        return "](" + posixpath.relpath(site_uri(targets[-1]), folder or ".")

    is_listing = path.is_file() and path.suffix != ".md"
    text = as_markdown(path)
    return text if is_listing else CODE_OR_LINK.sub(redirect, text), targets


def on_files(files: Files, config: MkDocsConfig) -> None:
    waiting, done = [ROOT / "README.md", *ROOT.glob("docs/*.md")], set()
    while waiting:
        path = waiting.pop()
        # MkDocs itself reports a link to a file that does not exist.
        if path in done or not path.exists() or not site_uri(path).endswith(".md"):
            continue
        done.add(path)
        text, targets = with_site_links(path)
        waiting += targets
        if page := files.get_file_from_path(site_uri(path)):
            page.content_string = text
        else:
            files.append(File.generated(config, site_uri(path), content=text))


def on_page_markdown(markdown: str, page: Page, **_: object) -> None:
    if page.file.src_uri.startswith("repository/") and markdown.startswith("# `"):
        page.meta["search"] = {"exclude": True}  # listings would crowd out the manual
    elif page.file.src_uri.startswith("reference-"):
        page.meta["search"] = {"boost": 0.2}  # a heading's signature matches too many words
