"""Shows each command's --help at the end of its section of commands.md."""

import contextlib
import io
import os
import re
from unittest import mock

from mkdocs.structure.pages import Page

from physmark._cli.main import main

SECTION = re.compile(r"^## (\w+)\n.*?(?=^## |\Z)", re.MULTILINE | re.DOTALL)


def with_help(section: re.Match[str]) -> str:
    with (
        contextlib.redirect_stdout(io.StringIO()) as text,
        mock.patch.dict(os.environ, COLUMNS="80"),
    ):
        main([section[1], "--help"])
    return f"{section[0]}\n```text\n{text.getvalue()}```\n\n"


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    return SECTION.sub(with_help, markdown) if page.file.src_uri == "commands.md" else markdown
