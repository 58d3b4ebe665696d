"""Sphinx configuration. The build needs no network."""

import sys
from pathlib import Path

import pdsolvers

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "pdsolvers"
version = release = pdsolvers.__version__

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
    "solver_table",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "literal"

autodoc_typehints = "none"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "auto_examples",
    "download_all_examples": False,
    "within_subsection_order": "FileNameSortKey",
    "write_computation_times": False,
    "capture_repr": (),
}

html_theme = "alabaster"
html_title = "pdsolvers"
html_show_copyright = False
html_theme_options = {
    "description": "Structured sparsity and metric learning, certified by a duality gap",
    "page_width": "1100px",
    "body_max_width": "none",
}


def as_plain_text(app, env, node, content):
    """Inherited docstrings link to scikit-learn's manual, which an offline build cannot see."""
    return content if "docstring of sklearn." in (node.source or node.parent.source or "") else None


def setup(app):
    app.connect("missing-reference", as_plain_text)
