import semimanova

project = "semimanova"
copyright = "2026, the semimanova developers"
release = semimanova.__version__
extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
autodoc_typehints = "none"
napoleon_use_ivar = True
default_role = "literal"
html_theme_options = {"page_width": "1100px"}
