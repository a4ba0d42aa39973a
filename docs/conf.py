"""Builds the site from the manual's Markdown and the docstrings."""

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import matching_gym

project, release = "matching-gym", matching_gym.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
default_role = "code"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
autodoc_mock_imports = ["pettingzoo", "sb3_contrib", "stable_baselines3", "torch"]
add_module_names = False
napoleon_use_ivar = True
copybutton_exclude = ".linenos, .gp, .go"
html_theme = "furo"
html_title = f"{project} {release}"
html_static_path, html_css_files = ["_static"], ["site.css"]
html_show_copyright = False
html_math_renderer = "mathml"


def write_formula(translator, node):
    """Browsers typeset MathML themselves, so the site needs no script from elsewhere."""
    is_block = isinstance(node, nodes.math_block)
    tag = "div" if is_block else "span"
    translator.body.append(f'<{tag} class="math">{tex2mathml(node.astext(), is_block)}</{tag}>')
    raise nodes.SkipNode


def convert_headings(app, what, name, value, options, lines):
    """The environments' docstrings have Markdown headings, as Gymnasium's own do."""
    text = [f".. rubric:: {line[3:]}\n" if line.startswith("## ") else line for line in lines]
    lines[:] = "\n".join(text).split("\n")


def setup(app):
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("autodoc-process-docstring", convert_headings)
