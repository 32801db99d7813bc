"""Sphinx's settings; `make docs` builds the site."""

import pvlab

project = "pvlab"
author = "The pvlab developers"
release = pvlab.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",
]
default_role = "py:obj"
autodoc_member_order = "bysource"
autodoc_typehints = "none"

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
