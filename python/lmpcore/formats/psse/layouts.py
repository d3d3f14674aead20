"""The order of the sections and fields in each revision of RAW, under the names that RAWX gives them.

A line's layout ends at the last field that is used.
"""

from __future__ import annotations

REVISIONS = range(29, 36)

TITLES = {
    "bus": "bus", "load": "load", "fixshunt": "fixed shunt", "generator": "generator", "acline": "branch",
    "sysswd": "system switching device", "transformer": "transformer", "area": "area",
    "twotermdc": "two-terminal DC", "vscdc": "VSC DC", "impcor": "impedance correction",
    "ntermdc": "multi-terminal DC", "msline": "multi-section line", "zone": "zone",
    "iatransfer": "inter-area transfer", "owner": "owner", "facts": "FACTS device",
    "swshunt": "switched shunt", "gne": "GNE device", "indmach": "induction machine", "sub": "substation",
}  # fmt: skip
# Writers of every revision leave these out.
OPTIONAL = ("gne", "indmach", "sub")
HEADER = ("ic", "sbase", "rev")


def order(revision: int) -> list[str]:
    since = {"fixshunt": 31, "sysswd": 34, "gne": 31, "indmach": 32, "sub": 34}
    sections = [name for name in TITLES if revision >= since.get(name, 0)]
    if revision < 31:
        sections.insert(sections.index("impcor"), sections.pop())
    return sections


def layout(section: str, revision: int) -> list[list[str]]:
    """The fields on each line of a record. A two-winding transformer lacks the last line."""

    def since(first: int, fields: str, before: str = "") -> str:
        return fields if revision >= first else before

    def rates(prefix: str) -> str:
        return " ".join(f"{prefix}rate{number}" for number in range(1, 13 if revision >= 34 else 4))

    def winding(n: int) -> str:
        control = f"cod{n} cont{n} {since(35, f'node{n}')} rma{n} rmi{n} vma{n} vmi{n} ntp{n}"
        return f"windv{n} nomv{n} ang{n} {rates(f'wdg{n}')} {control} tab{n}"

    def bridge(e: str) -> str:
        taps = f"tr{e} tap{e} tmx{e} tmn{e} stp{e}"
        metering = f"ic{e} {since(35, f'nd{e}')} if{e} it{e} id{e}"
        return f"ip{e} nb{e} anmx{e} anmn{e} rc{e} xc{e} ebas{e} {taps} {metering} xcap{e}"

    def converter(n: int) -> str:
        losses = f"aloss{n} bloss{n} minloss{n}"
        return f"ibus{n} type{n} mode{n} dcset{n} acset{n} {losses} smax{n} imax{n} pwf{n} maxq{n} minq{n}"

    voltage = since(31, "area zone owner vm va nvhi nvlo", "gl bl area zone vm va")
    distributed = since(34, "owner scale intrpt dgenp dgenq dgenm")
    machine = f"ireg {since(35, 'nreg')} mbase zr zx rt xt gtap"
    corrections = since(34, "o1 f1 o2 f2 o3 f3 o4 f4 vecgrp zcod")
    regulation = f"vswhi vswlo swreg {since(35, 'nreg')} {since(30, 'rmpct')} rmidnt"
    lines = {
        "bus": [f"ibus name baskv ide {voltage}"],
        "load": [f"ibus loadid stat area zone pl ql ip iq yp yq {distributed}"],
        "fixshunt": ["ibus shntid stat gl bl"],
        "generator": [f"ibus machid pg qg qt qb vs {machine} stat rmpct pt pb"],
        "acline": [f"ibus jbus ckt rpu xpu bpu {since(34, 'name')} {rates('')} gi bi gj bj stat"],
        "sysswd": [f"ibus jbus ckt xpu {rates('')} stat nstat met stype name"],
        "transformer": [
            f"ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat {corrections}",
            "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
            *map(winding, (1, 2, 3)),
        ],
        "area": ["iarea isw pdes ptol arname"],
        "twotermdc": ["name mdc rdc setvl vschd vcmod rcomp", *map(bridge, "ri")],
        "vscdc": ["name mdc rdc", *map(converter, (1, 2))],
        "impcor": ["itable tap refact imfact"],
        "ntermdc": ["name nconv ndcbs ndcln mdc"],
        "zone": ["izone zoname"],
        "iatransfer": ["arfrom arto trid ptran"],
        "facts": ["name ibus jbus mode pdes qdes vset shmx"],
        "swshunt": [f"ibus {since(35, 'shntid')} modsw {since(32, 'adjm stat')} {regulation} binit"],
        "gne": ["name stat"],
        "indmach": ["ibus imid stat"],
        "subswd": ["inode jnode swdid name type stat"],
    }
    return [line.split() for line in lines.get(section, ["name"])]
