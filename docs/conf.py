"""The settings of the site. The pages are written for a git host, and `adapt` bridges the differences."""

import os
import re
import tempfile
import tomllib
from pathlib import Path

from jupyter_client import AsyncKernelManager
from sphinx.ext.napoleon import Config, GoogleDocstring

with open(Path(__file__).parents[1] / "pyproject.toml", "rb") as file:
    release = tomllib.load(file)["project"]["version"]
project, copyright = "lmpcore", "The lmpcore authors"

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx-mathjax-offline",
    "sphinx_click",
]
nitpicky = True
default_role = "any"

myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
myst_update_mathjax = False
mathjax3_config = {"chtml": {"matchFontHeight": False, "scale": 1.1}, "options": {"enableMenu": False}}
highlight_language = "text"

nb_execution_mode = "force"
nb_execution_in_temp = nb_execution_raise_on_error = nb_merge_streams = True
nb_execution_timeout = 300
nb_output_stderr = "warn"
if os.name == "posix":  # The notebooks' kernel then opens no TCP port, and does not warn of one.
    AsyncKernelManager.transport = "ipc"
    AsyncKernelManager.ip = os.path.join(tempfile.gettempdir(), f"lmpcore-kernel-{os.getpid()}")

autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
add_module_names = False
toc_object_entries_show_parents = "hide"

html_theme, html_title = "furo", f"lmpcore {release}"
html_static_path, html_css_files = ["site.css"], ["site.css"]


def adapt(app, name, source):
    """The README becomes the front page, and a git host's inline mathematics becomes MyST's."""
    if name == "index":
        readme = Path(app.srcdir.parent, "README.md").read_text(encoding="utf-8")
        readme = re.sub(r"\]\((?!\w+:|#)", "](../", readme).replace("](../docs/", "](")
        source[0] = readme + source[0].partition("\n\n")[2]
    source[0] = source[0].replace("](../NOTICE.md)", "](notices.md)")
    source[0] = re.sub(r"\$(`[^`]+`)\$", r"{math}\1", source[0])


def read_sections(app, what, name, thing, options, lines):
    """Napoleon as an extension would take the words before a colon in a property's summary for its type."""
    lines[:] = GoogleDocstring(lines, Config(napoleon_use_ivar=True, napoleon_use_rtype=False)).lines()


def setup(app):
    app.connect("autodoc-process-docstring", read_sections)
    app.connect("source-read", adapt)
