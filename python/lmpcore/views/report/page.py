"""Fills the page's template, which escapes every value, and writes it."""

from __future__ import annotations

import base64
import hashlib
import os
from importlib import resources
from pathlib import Path
from typing import Any

from lmpcore._extras import require
from lmpcore.errors import CaseError
from lmpcore.formats.files import replacing
from lmpcore.pricing.explanation import printable
from lmpcore.pricing.priced import Priced
from lmpcore.views import palette, summary
from lmpcore.views.report import content


def destination(path: Any) -> Path:
    """The ending is checked so that a slip cannot overwrite a case."""
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise CaseError(f"the path is {path!r}; give a file name that ends in .html")
    target = Path(os.path.expanduser(path))
    if os.path.isdir(target):
        raise CaseError(f"{target} is a folder; give a file name that ends in .html")
    if target.suffix.lower() not in (".html", ".htm"):
        raise CaseError(f"cannot write a report as {target.name}; end the name in .html")
    return target


def write_report(result: Priced, path: Any, coordinates: Any) -> None:
    target, jinja = destination(path), require("jinja2", "plot", "A report")
    environment = jinja.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja.StrictUndefined
    )
    environment.filters["printable"] = printable
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    script, prices = _asset("map.js") + _asset("page.js"), content.prices(result)
    page = environment.from_string(_asset("page.html")).render(
        name=result.data.name,
        options=content.options(result),
        headlines=list(summary.headlines(result)),
        notes=list(summary.notes(result)),
        map=content.drawing(result, coordinates),
        buses=content.bus_table(result),
        limits=content.limit_table(result),
        settlement=content.settlement_tables(result),
        prices=prices,
        palette=palette,
        style=_asset("page.css"),
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    with replacing(target) as scratch:
        scratch.write_bytes(page.encode(errors="replace"))


def _asset(name: str) -> str:
    return resources.files("lmpcore.views.report").joinpath(name).read_text(encoding="utf-8")
