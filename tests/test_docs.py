"""The code in the manual and in docstrings runs, and the manual's links lead somewhere."""

import doctest
import re

import numpy as np
import pytest

import physmark
from tests.support.manual import BLOCK, blocks, run_page
from tests.support.programs import ROOT

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
EXAMPLE_NAMES = {"np": np, **vars(physmark)}


def marked(page):
    needs_the_library = any(language in ("cpp", "c") for language, *_ in blocks(page))
    return pytest.param(page, id=page.name, marks=[pytest.mark.cpp] if needs_the_library else [])


@pytest.mark.parametrize("page", [marked(page) for page in PAGES])
def test_the_code_on_the_page_runs(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    run_page(page, tmp_path, lambda: request.getfixturevalue("cpp_install"))


def test_the_examples_in_docstrings_give_what_they_show():
    runner, finder = doctest.DocTestRunner(), doctest.DocTestFinder()
    results = [
        runner.run(example)
        for name in physmark.__all__
        if callable(getattr(physmark, name))
        for example in finder.find(getattr(physmark, name), module=False, globs=EXAMPLE_NAMES)
    ]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


def anchors(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    headings = re.findall(r"^#+ (.*)$", prose, re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_on_the_page_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    prose = re.sub(r"`[^`\n]*`", "", prose)
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), f"{page.name} links to {path}"
        assert not anchor or anchor in anchors(target), f"{page.name} links to {path}#{anchor}"
