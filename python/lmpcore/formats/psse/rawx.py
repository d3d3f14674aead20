"""The sections of a RAWX file, which is JSON that names its own fields."""

from __future__ import annotations

from typing import Any

from lmpcore.errors import CaseError
from lmpcore.formats.psse.section import Section

# Other programs write these fields under the names that they have in RAW.
_SPELLINGS = {"status": "stat", "dgenf": "dgenm", "st": "stat"}


def is_rawx(document: Any) -> bool:
    return isinstance(document, dict) and isinstance(document.get("network"), dict)


def read_rawx(document: Any, source: str) -> dict[str, Section]:
    return {name.lower(): _section(name, table, source) for name, table in document["network"].items()}


def _section(name: str, table: Any, source: str) -> Section:
    fields, records = (
        (table.get("fields"), table.get("data") or []) if isinstance(table, dict) else (None, None)
    )
    if not isinstance(fields, list) or not isinstance(records, list):
        raise CaseError(f'{source}: {name[:40]} must hold the lists "fields" and "data"')
    records = records if not records or isinstance(records[0], list) else [records]
    names = [_SPELLINGS.get(str(field).lower(), str(field).lower()) for field in fields]
    section = Section(f"{source}, {name[:40]} record", names, [], list(range(1, len(records) + 1)))
    for number, record in enumerate(records, 1):
        if not isinstance(record, list) or len(record) != len(fields):
            raise CaseError(
                f"{section.place} {number}: it must list a value for each of {len(fields)} fields"
            )
        section.records.append(["" if value is None else value for value in record])
    return section
