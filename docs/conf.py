"""Sphinx's settings for the manual. `make docs` builds it."""

import re

from docutils import nodes
from latex2mathml.converter import convert

import bayeschar

project, release = "bayeschar", bayeschar.__version__
copyright = "The bayeschar authors"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
smartquotes_action = "D"  # dashes alone, since quoted words are Python strings
highlight_language = "text"

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_custom_sections = [("Attributes", "params_style")]  # which allows several names a line
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", "bayeschar"
html_math_renderer = "mathml"  # which needs no script and no network


def _write_formula(translator, node):
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    wide = '<div style="overflow-x: auto; overflow-y: hidden; margin: 1em 0">{}</div>'
    translator.body.append(wide.format(formula) if is_block else formula)
    raise nodes.SkipNode


def _as_plain_text(app, what, name, item, options, lines):
    """Outside code, a docstring's bars are moduli and its stars conjugates, not markup."""
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", ":", "* ")):
            lines[number] = re.sub(r"(``.*?``|`.*?`)|([|*])", lambda m: m[1] or f"\\{m[2]}", line)


def setup(app):
    app.connect("autodoc-process-docstring", _as_plain_text, priority=400)
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
