"""Markdown tables, and their places in a page of the manual."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

_PLACE = re.compile(r"(<!-- (\w+) -->\n)(.*?)(<!-- end -->)", re.DOTALL)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def read_table(page: Path, name: str) -> list[dict[str, str]]:
    """Return each row of a table in a page, with its cells by their headings."""
    text = {found[2]: found[3] for found in _PLACE.finditer(page.read_text(encoding="utf-8"))}[name]
    header, _, *rows = (line.strip("| ").split(" | ") for line in text.splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


def write_tables(page: Path, tables: Mapping[str, str]) -> None:
    """Put each table between `<!-- name -->` and `<!-- end -->`. Other places stay as they are."""
    text = page.read_text(encoding="utf-8")
    missing = tables.keys() - {found[2] for found in _PLACE.finditer(text)}
    if missing:
        raise ValueError(f"{page.name} has no place for: {', '.join(sorted(missing))}.")

    def fill(found: re.Match[str]) -> str:
        return f"{found[1]}{tables[found[2]]}\n{found[4]}" if found[2] in tables else found[0]

    page.write_text(_PLACE.sub(fill, text), encoding="utf-8")
