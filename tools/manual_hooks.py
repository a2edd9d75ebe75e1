"""For MkDocs: the menu follows docs/README.md, and LaTeX becomes MathML, which browsers draw."""

import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

# Code comes before the dollars, so that a shell's variables are left alone.
PIECES = re.compile(
    r"^```math\n(?P<fenced>.*?)^```$|^```.*?^```$|`[^`]+`"
    r"|\$\$(?P<block>.+?)\$\$|\$(?P<inline>[^$\n]+)\$",
    re.MULTILINE | re.DOTALL,
)


def on_config(config):
    index = Path(config.docs_dir, "README.md").read_text(encoding="utf-8")
    parts = re.split(r"^## (.*)", index, flags=re.MULTILINE)[1:]
    config.nav = [{"Contents": "README.md"}] + [
        {
            heading: [
                {name: page} for name, page in re.findall(r"^\| \[(.*?)\]\((.*?)\)", rows, re.M)
            ]
        }
        for heading, rows in zip(parts[::2], parts[1::2], strict=True)
    ]


def on_page_markdown(markdown, page, **_):
    def typeset(piece):
        if not piece.lastgroup:
            return piece[0]
        latex = " ".join(piece[piece.lastgroup].split())
        inline = piece.lastgroup == "inline"
        mathml = convert(latex, display="inline" if inline else "block")
        if unknown := re.search(r"<m[io][^>]*>(\\\w+)", mathml):
            raise PluginError(f"{page.file.src_uri} has the unknown LaTeX command {unknown[1]}")
        # Markdown would read these as emphasis, links and the columns of a table.
        return re.sub(r"[*_|\[\]\\]", lambda sign: f"&#{ord(sign[0])};", mathml)

    return PIECES.sub(typeset, markdown)
