"""One small grid as a RAW file of any revision. The layouts are written out here, apart from the reader's."""

import json


def _line(*fields):
    return ", ".join(
        f"'{field}'" if isinstance(field, str) else repr(field) for field in fields if field is not None
    )


def _from(revision, first, *fields):
    return fields if revision >= first else ()


def rates(revision, *given):
    return (*given, *[0.0] * ((12 if revision >= 34 else 3) - len(given)))


def winding(revision, ratio, nominal=0.0, angle=0.0, rating=0.0, table=0):
    control = (0, 0, *_from(revision, 35, 0), 1.1, 0.9, 1.1, 0.9, 33)
    return _line(ratio, nominal, angle, *rates(revision, rating), *control, table, 0.0, 0.0)


def transformer(
    revision, buses, impedances, windings, codes=(1, 1, 1), magnetising=(0.0, 0.0), status=1, zcod=0
):
    owners = (1, 1.0, 0, 1.0, 0, 1.0, 0, 1.0, *_from(revision, 33, "YNyn"), *_from(revision, 34, zcod))
    head = _line(*(*buses, 0)[:3], "1", *codes, *magnetising, 2, "", status, *owners)
    return [head, _line(*impedances), *(winding(revision, *each) for each in windings)]


def sections(revision, names=("North", "South", "Town", "Works")):
    """Buses 1 and 2 at 230 kV, 3 at 115 kV and 4 at 20 kV, with 100 MW of constant power at bus 3."""
    r = revision
    old = r < 31

    def bus(number, kv, kind, shunt=(0.0, 0.0)):
        state = (1.0 + number / 100, -float(number))
        if old:
            return _line(number, names[number - 1], kv, kind, *shunt, 7, number, *state, 1)
        return _line(number, names[number - 1], kv, kind, 7, number, 1, *state, *_from(r, 33, 1.06, 0.94))

    def generator(number, status):
        machine = (1.0, 0, *_from(r, 35, 0), 200.0, 0.0, 1.0, 0.0, 0.0, 1.0)
        return _line(
            number,
            "G",
            50.0,
            10.0,
            90.0,
            -80.0,
            *machine,
            status,
            100.0,
            300.0,
            5.0,
            *_from(r, 35, 0),
            1,
            1.0,
        )

    def branch(circuit, status, shunts):
        limits = rates(r, 60.0, 70.0, 80.0)
        return _line(
            1,
            -2,
            circuit,
            0.01,
            0.1,
            0.04,
            *_from(r, 34, ""),
            *limits,
            *shunts,
            status,
            *_from(r, 31, 1),
            9.0,
        )

    control = (*_from(r, 32, 0, 1), 1.05, 0.95, 0, *_from(r, 35, 0), 100.0, "")
    found = {
        "bus": [bus(1, 230.0, 3), bus(2, 230.0, 2), bus(3, 115.0, 1, (1.0, 12.0)), bus(4, 20.0, 1)],
        "load": [
            _line(3, "1", 1, 7, 3, 100.0, 30.0, 10.0, 5.0, 4.0, -2.0, 1),
            _line(3, "2", 0, 7, 3, 999.0, 99.0, 0.0, 0.0, 0.0, 0.0, 1),
        ],
        "fixed shunt": [_line(3, "1", 1, 1.0, 12.0), _line(4, "1", 0, 9.0, 9.0)],
        "generator": [generator(1, 1), generator(2, 1), generator(2, 0).replace("'G'", "'H'")],
        "branch": [branch("1", 1, (0.001, -0.02, 0.0, 0.03)), branch("2", 0, (0.5, 0.5, 0.5, 0.5))],
        "switching device": [],
        "transformer": transformer(
            r, (2, 3, 4), (0.002, 0.1, 100.0, 0.003, 0.12, 100.0, 0.004, 0.14, 100.0, 1.01, -2.5),
            [(1.02, 0.0, 0.0, 150.0), (1.0, 0.0, 0.0, 140.0), (0.99, 0.0, 30.0, 40.0)],
        ),
        "area": [_line(7, 1, 0.0, 10.0, "Coast")],
        **{title: [] for title in ("two-terminal DC", "VSC", "correction", "multi-terminal", "sections")},
        "zone": [_line(3, "Valley")],
        **{title: [] for title in ("transfer", "owner", "FACTS")},
        "switched shunt": [_line(4, *_from(r, 35, "1"), 0, *control, 6.0, *_from(r, 35, 1), 2, 3.0)],
        **{title: [] for title in ("GNE", "induction machine", "substation")},
    }  # fmt: skip
    for title, first in {
        "fixed shunt": 31,
        "switching device": 34,
        "GNE": 32,
        "induction machine": 33,
        "substation": 34,
    }.items():
        if r < first:
            del found[title]
    titles = list(found)
    if old:
        titles.insert(titles.index("correction"), titles.pop())
    return {title: found[title] for title in titles}


def raw_text(revision, found=None):
    lines = [f"0, 100.0, {revision}, 0, 0, 60.0 / made for a test", "A title, with 'quotes", ""]
    if revision >= 34:
        lines = ["@!IC,SBASE,REV", *lines, "GENERAL, THRSHZ=0.0001", 'RATING, 1, "RATE1", "SET 1"', "0 / END"]
    for title, records in (found or sections(revision)).items():
        lines += [*_from(revision, 34, "@!  I, 'ID'"), *records, f"0 / END OF {title.upper()} DATA"]
    return "\n".join([*lines, "Q", ""])


def rawx_text(**tables):
    """Each table is a list of dicts."""
    network = {"caseid": {"fields": ["ic", "sbase", "rev"], "data": [0, 100.0, 35]}}
    for name, records in tables.items():
        fields = list({field: None for record in records for field in record})
        network[name] = {
            "fields": fields,
            "data": [[record.get(field) for field in fields] for record in records],
        }
    return json.dumps({"network": network}, indent=1)
