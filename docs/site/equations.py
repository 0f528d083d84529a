"""Typesets the manual's equations as MathML, which a browser shows with no script or network."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.plugins import get_plugin_logger
from mkdocs.structure.pages import Page

# What the arithmatex extension makes of $...$ and $$...$$, with the punctuation that follows.
EQUATION = re.compile(
    r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>([.,:;)]*)', re.DOTALL
)
CODE = re.compile(r"<code.*?</code>", re.DOTALL)

log = get_plugin_logger("equations")


def on_page_content(content: str, page: Page, **_: object) -> str:
    def typeset(match: re.Match[str]) -> str:
        tag, latex = match[1], html.unescape(match[2])
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        # The converter passes an unknown command through as text.
        for command in re.findall(r"\\[a-zA-Z]+", mathml):
            log.warning(f"{page.file.src_uri}: {command} cannot be typeset")
        # Browsers would leave no space around a name such as log, and would stretch a norm's bars.
        mathml = re.sub(
            r"<mi>([a-z]{2,})</mi>", r'<mo lspace=".15em" rspace=".1em">\1</mo>', mathml
        )
        mathml = re.sub(r"<mo(?![^>]*stretchy)(?=[^>]*>&#x02016;)", '<mo stretchy="false"', mathml)
        return f'<{tag} class="arithmatex">{mathml}{match[3]}</{tag}>'

    content = EQUATION.sub(typeset, content)
    for stray in re.findall(r"\$.{0,40}", CODE.sub("", content)):
        log.warning(f"{page.file.src_uri}: no equation was recognised at {stray}")
    return content
