"""Sphinx's settings. `build.py` gathers the pages that they apply to."""

from pathlib import Path

import mortlab as ml

project, release = "mortlab", ml.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]

myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_heading_anchors = 4
nb_execution_mode = "off"  # the notebooks have their outputs
nb_ipywidgets_js = {}  # these scripts would come from the internet, and each explorer has a still picture
nb_merge_streams = True

autosummary_generate = False
autodoc_typehints = "none"  # the docstrings give the types in words
add_module_names = False
default_role = "code"
napoleon_custom_sections = [("Attributes", "params_style")]  # this form allows two names on a line
napoleon_use_param = False  # and so does this
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "pydata_sphinx_theme"
html_title = "mortlab"
html_static_path = ["_static"]
html_css_files = ["book.css"]
html_search_scorer = str(Path(__file__).with_name("scorer.js"))
html_copy_source = False
html_show_copyright = False
html_sidebars = {"index": []}
html_context = {"default_mode": "light"}  # the figures have white backgrounds
html_theme_options = {
    "navbar_end": [],
    "navbar_align": "left",
    "show_toc_level": 2,
    "footer_start": [],
    "footer_end": [],
}
