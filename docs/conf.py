import xmulstat

project = "xmulstat"
release = xmulstat.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
myst_heading_anchors = 2
myst_enable_extensions = ["dollarmath"]
exclude_patterns = ["_build"]
autodoc_typehints = "none"
default_role = "code"
napoleon_use_rtype = False
html_theme = "furo"
html_show_copyright = False
