"""A hook for MkDocs, which turns ``math`` fences into MathML.

GitHub renders the fences itself. Browsers render MathML, so the site needs no script or network.
"""

import re
from typing import Any

from latex2mathml.converter import convert

_FENCE = re.compile(r"^```math\n(.*?)^```", re.M | re.S)


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _FENCE.sub(_as_mathml, markdown)


def _as_mathml(fence: re.Match[str]) -> str:
    mathml = convert(" ".join(fence[1].split()), display="block")
    return f'<div style="overflow: auto hidden; padding: 0.2em 0 1.5em">{mathml}</div>'
