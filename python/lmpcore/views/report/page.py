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
    target, template = destination(path), template_of("page.html")
    write_page(
        target,
        template,
        ["page.css", "common.js", "map.js", "page.js"],
        title=f"Prices of {result.data.name}",
        options=content.options(result.options, len(result.lmp)),
        headlines=list(summary.headlines(result)),
        notes=list(summary.notes(result)),
        prices=content.prices(result),
        map=content.drawing(result, coordinates),
        buses=content.bus_table(result),
        limits=content.limit_table(result),
        others=list(content.other_tables(result)),
        reserve_accounts=content.reserve_accounts(result),
        settlement=content.settlement_tables(result),
    )


def template_of(name: str) -> Any:
    jinja = require("jinja2", "plot", "A report")
    environment = jinja.Environment(
        loader=jinja.FunctionLoader(_asset),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja.StrictUndefined,
    )
    environment.filters["printable"] = printable
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template(name)


def write_page(target: Path, template: Any, assets: list[str], **values: Any) -> None:
    """The ``assets`` are the style sheets and scripts that go inside the page."""
    style, script = (
        "".join(_asset(name) for name in assets if name.endswith(kind)) for kind in (".css", ".js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    page = template.render(palette=palette, style=style, script=script, script_digest=digest, **values)
    with replacing(target) as scratch:
        scratch.write_bytes(page.encode(errors="replace"))


def _asset(name: str) -> str:
    return resources.files("lmpcore.views.report").joinpath(name).read_text(encoding="utf-8")
