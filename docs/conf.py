"""Sphinx's settings; `make docs` builds the site."""

import pvlab
from pvlab.quantities import Parameters

project = "pvlab"
author = "The pvlab developers"
release = pvlab.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "numpydoc",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # The docstrings give each argument's type, with its unit.
numpydoc_show_class_members = False  # autodoc gives each method in full.

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # The pipeline has run them.
nb_render_markdown_format = "myst"

html_title = "pvlab"
html_theme = "pydata_sphinx_theme"
html_theme_options = {
    "footer_start": [],
    "footer_end": [],
    "secondary_sidebar_items": {"docs/*": ["page-toc"]},
}
html_sidebars = {"index": [], "docs/tutorial": []}
html_copy_source = False
html_static_path = ["site.css"]
html_css_files = ["site.css"]


def _skip_fields(app, what, name, member, skip, options):
    """Leave out a named tuple's fields, which its class's docstring describes already."""
    return skip or isinstance(member, type(Parameters.photocurrent))


def setup(app):
    app.connect("autodoc-skip-member", _skip_fields)
