"""Build with: sphinx-build -W --keep-going docs docs/_build"""

from importlib import metadata

project = "bilby_gprmarg"
release = metadata.version(project)

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.mathjax", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]

myst_enable_extensions = ["amsmath", "dollarmath"]
myst_heading_anchors = 3

autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False

html_theme_options = {"page_width": "1100px", "fixed_sidebar": True}
html_show_copyright = False


def keep_bars(app, what, name, obj, options, lines):
    """In a docstring, |h| is a norm and not a reStructuredText substitution."""
    lines[:] = [line if "``" in line else line.replace("|", r"\|") for line in lines]


def setup(app):
    app.connect("autodoc-process-docstring", keep_bars)
