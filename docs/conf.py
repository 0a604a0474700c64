"""The site: `sphinx-build -W docs build/site`. It needs no network."""

import json
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.util.docutils import SphinxDirective

import ddhalo

project, release, copyright = "ddhalo", ddhalo.__version__, "the ddhalo developers"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_click",
]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
default_role, smartquotes = "code", False  # flags keep their two hyphens
autodoc_typehints, autodoc_member_order = "none", "bysource"
html_theme, html_title, html_math_renderer = "furo", "ddhalo", "mathml"
html_show_copyright, html_static_path, html_css_files = (
    False,
    ["site.css"],
    ["site.css"],
)

SCHEMA = json.loads(
    (Path(ddhalo.__file__).parent / "workspace/schema.json").read_text("utf-8")
)


class Fields(SphinxDirective):
    """A table of the fields of one definition in the workspace's schema."""

    required_arguments = 1

    def run(self):
        definition = SCHEMA["$defs"][self.arguments[0]]
        lines = ["| Field | Meaning |", "|---|---|"]
        for name, field in definition["properties"].items():
            optional = "" if name in definition.get("required", ()) else "Optional. "
            if name != "type":
                lines.append(f"| `{name}` | {optional}{field['description']} |")
        return self.parse_text_to_nodes("\n".join(lines))


def as_mathml(display):
    """Browsers typeset MathML themselves, without scripts or fonts to fetch."""

    def visit(translator, node):
        markup = convert(node.astext(), display=display)
        if display == "block":
            markup = (
                f'<div style="overflow: auto hidden; padding: .6em 0">{markup}</div>'
            )
        translator.body.append(markup)
        raise nodes.SkipNode

    return visit, None


def setup(app):
    app.add_directive("fields", Fields)
    app.add_html_math_renderer("mathml", as_mathml("inline"), as_mathml("block"))
