"""A MkDocs hook that typesets equations as MathML. Browsers draw that themselves, so the site needs no script."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

# What the extension arithmatex makes of $...$ and $$...$$.
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def _typeset(found: re.Match[str]) -> str:
    latex, is_block = html.unescape(found[2]), found[1] == "div"
    mathml = convert(latex, display="block" if is_block else "inline")
    # The converter passes a command that it does not know through as text.
    if "\\" in mathml:
        raise PluginError(f"cannot typeset the equation {latex}")
    return f'<div class="equation">{mathml}</div>' if is_block else mathml


def on_page_content(content: str, **_: object) -> str:
    return _EQUATION.sub(_typeset, content)
