"""``lmpcore cases``."""

from __future__ import annotations

import re

import click


@click.command()
@click.argument("word", default="")
def cases(word: str) -> None:
    """List the installed cases, or those with WORD in their name."""
    from lmpcore.formats import installed

    found = [
        (package != installed.BUILT_IN, package, _natural(name), name, path)
        for name, (package, path) in installed.catalogue().items()
        if word.lower() in name.lower()
    ]
    width = max((len(name) for *_, name, _ in found), default=0)
    for _, package, _, name, path in sorted(found):
        click.echo(f"{name:<{width}}  {package:<8}  {path.stat().st_size / 1000:>7,.0f} kB")
    if not found:
        click.echo(f"No installed case has {word!r} in its name.", err=True)
    if hint := installed.install_hint():
        click.echo(hint, err=True)


def _natural(name: str) -> str:
    """A sort key that puts case9 before case14."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(9), name)
