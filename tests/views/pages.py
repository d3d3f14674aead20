"""What the tests of the report share."""

from pricing.grids import edited
from support import load

NAMES = ("<b>A</b>", "</script><script>alert(1)</script>", "=1+1", '<!-- "x" & {{ y }}', "Łódź")


def awkwardly_named():
    return edited(
        load("pjm5"),
        name="</title><b>grid",
        bus_names=NAMES,
        gen_names=NAMES,
        branch_names=(*NAMES, NAMES[0]),
    )
