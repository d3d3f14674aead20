"""Split a RAW file into its sections and records."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator

from lmpcore.errors import CaseError, LmpWarning
from lmpcore.formats import limits
from lmpcore.formats.psse import layouts
from lmpcore.formats.psse.section import Section

# Fields are parted by a comma or by blanks, and a slash starts a comment. A name may hold an apostrophe.
_FIELD = re.compile(r"""\s*+('.{0,120}?'(?![^\s,/])|"[^"]{0,120}+"|/.*|[^\s,/]++|(?=,))\s*+,?""")
_STATED_REVISION = re.compile(r"(?:PSS\S{0,5}E\W{0,2}|rawd)(\d\d)", re.I)
_POINTS_ON_A_LINE = 6

Fields = list[str]


def read_raw(text: str, source: str) -> dict[str, Section]:
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if text.count("\n") > limits.RECORDS:
        raise CaseError(f"{source} has more than {limits.RECORDS:,} lines, which is the limit")
    return _Reader(text.split("\n"), source).sections()


class _Reader:
    def __init__(self, lines: list[str], source: str) -> None:
        self._lines, self._source = lines, source
        self._at = 0  # The number of the last line that was read.
        self._title, self._quit = "case identification", False
        while lines and not lines[-1].strip():
            lines.pop()

    def sections(self) -> dict[str, Section]:
        place = f"{self._source}, line"
        found = {
            "caseid": Section(place, layouts.HEADER, [_fitted(self._next(), len(layouts.HEADER))], [self._at])
        }
        stated = self._stated_revision(found["caseid"])
        self._at += 2  # The titles.
        system_wide = self._pass_system_wide_data()
        revision = stated or self._guessed_revision(system_wide)
        for name in layouts.order(revision):
            self._title = layouts.TITLES[name]
            if self._quit or (name in layouts.OPTIONAL and self._at >= len(self._lines)):
                break
            name = "subswd" if name == "sub" else name
            layout = layouts.layout(name, revision if stated or name != "swshunt" else self._shunt_revision())
            section = found[name] = Section(place, [field for line in layout for field in line])
            for first in self._until_zero():
                line = self._at
                for record in self._records(name, first, layout, revision):
                    section.records.append(record)
                    section.lines.append(line)
        self._require_end(revision)
        return found

    def _refusal(self, message: str) -> CaseError:
        return CaseError(f"{self._source}, line {max(min(self._at, len(self._lines)), 1)}: {message}")

    def _next(self, blank: bool = False) -> Fields:
        """The fields of the next line. Inside a record a ``blank`` one counts, and is all defaults."""
        while self._at < len(self._lines):
            line = self._lines[self._at]
            self._at += 1
            if len(line) > limits.RECORD_CHARACTERS:
                raise self._refusal(
                    f"a line has more than {limits.RECORD_CHARACTERS:,} characters, the limit"
                )
            fields = _FIELD.findall(line)
            if fields and fields[-1].startswith("/"):
                fields.pop()
            if (blank and not fields) or (any(fields) and not fields[0].startswith("@!")):
                return fields
        raise self._refusal(f"the file ends in the {self._title} data, so it is cut off; get a whole copy")

    def _peek(self) -> Fields:
        at, fields = self._at, self._next()
        self._at = at
        return fields

    def _until_zero(self) -> Iterator[Fields]:
        while not self._quit and (fields := self._next())[0] != "0":
            self._quit = fields[0] in ("Q", "q")
            if not self._quit:
                yield fields

    def _stated_revision(self, header: Section) -> int:
        if not header.records[0][0].isdigit():
            raise self._refusal("this is not a PSS/E RAW file, which starts with a line such as 0, 100.0, 33")
        comment = _STATED_REVISION.search(self._lines[self._at - 1].partition("/")[2])
        revision = int(header.numbers("rev")[0]) or (int(comment[1]) if comment else 0)
        if revision and revision not in layouts.REVISIONS:
            raise self._refusal(
                f"the file is of revision {revision}, and {layouts.REVISIONS[0]} to {layouts.REVISIONS[-1]} "
                "are read; save it from PSS/E as one of those, or as RAWX"
            )
        return revision

    def _pass_system_wide_data(self) -> bool:
        """From revision 34, a solver's settings may come before the buses."""
        self._title = layouts.TITLES["bus"]
        if (first := self._peek()[0]) != "0" and not first[:1].isalpha():
            return False
        for _ in self._until_zero():
            pass
        return True

    def _guessed_revision(self, system_wide: bool) -> int:
        bus = self._peek()
        has_shunts = len(bus) in (10, 11) and ("." in bus[4] or "." not in bus[7])
        revision = 35 if system_wide else 30 if has_shunts else 33
        message = f"{self._source} does not state its revision, and is read as {revision} by its layout"
        warnings.warn(message, LmpWarning, stacklevel=2)
        return revision

    def _shunt_revision(self) -> int:
        """Revisions that are otherwise alike differ in the place of a switched shunt's quoted name."""
        quoted = [at for at, field in enumerate(self._peek()) if field.startswith(("'", '"'))]
        return {5: 29, 6: 30, 10: 35}.get(quoted[-1] if quoted else 0, 33)

    def _require_end(self, revision: int) -> None:
        """Records that are left over show that the sections were not what they seemed."""
        while not self._quit and self._at < len(self._lines):
            self._at += 1
            first = self._lines[self._at - 1].partition("/")[0].replace(",", " ").split()[:1]
            self._quit = first in (["Q"], ["q"])
            if not self._quit and first not in ([], ["0"]) and not first[0].startswith("@!"):
                raise self._refusal(
                    f"this comes after the last section of revision {revision}; is it another?"
                )

    def _records(self, name: str, first: Fields, layout: list[Fields], revision: int) -> Iterator[Fields]:
        if name == "impcor":
            yield from self._points(first, revision)
        elif name == "gne":
            yield self._device(first)
        elif name == "subswd":
            _, switches, _ = ([*self._until_zero()] for _ in ("nodes", "switching devices", "terminals"))
            yield from (_fitted(switch, len(layout[0])) for switch in switches)
        else:
            record = _fitted(first, len(layout[0]))
            two_windings = name == "transformer" and record[2] in ("", "0")
            for line in layout[1:]:
                record += _fitted(
                    [] if two_windings and line is layout[-1] else self._next(blank=True), len(line)
                )
            for _ in range(sum(map(self._count, record[1:4])) if name == "ntermdc" else 0):
                self._next()
            yield record

    def _count(self, field: str) -> int:
        if not (field.isascii() and field.isdigit() and len(field) < 6):
            raise self._refusal(f"{field[:20]!r} stands where a count is needed in the {self._title} data")
        return int(field)

    def _points(self, first: Fields, revision: int) -> Iterator[Fields]:
        """A record for each point. From revision 34 the factors are complex, and a table may run on."""
        number, values = first[0], first[1:]
        width = 3 if revision >= 34 else 2
        while True:
            for at in range(0, len(values), width):
                point = _fitted(values[at : at + width], 3)
                if not "".join(point[1:]).strip("+-0.Ee"):
                    return
                yield [number, *point]
            if width == 2 or len(values) < width * _POINTS_ON_A_LINE:
                return
            values = self._next()

    def _device(self, fields: Fields) -> Fields:
        """The name and status of a GNE device, whose record says how long it is."""
        counts = 3 + self._count(_fitted(fields, 3)[2])
        while len(fields) < counts + 4:
            fields += self._next()
        length = counts + 6 + sum(map(self._count, fields[counts : counts + 3]))
        while len(fields) < length:
            fields += self._next()
        return [fields[0], fields[counts + 3]]


def _fitted(fields: Fields, width: int) -> Fields:
    return fields[:width] + [""] * (width - len(fields))
