"""Zero-based positions of the columns in MATPOWER's tables, under MATPOWER's names."""

# Bus types.
PQ, PV, REF, NONE = 1, 2, 3, 4

BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)

GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN = range(10)
PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX = range(10, 16)
RAMP_AGC, RAMP_10, RAMP_30 = range(16, 19)

F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = range(13)

DC_F_BUS, DC_T_BUS, DC_STATUS, DC_PF, DC_PT, DC_QF, DC_QT, DC_VF, DC_VT = range(9)
DC_PMIN, DC_PMAX, DC_QMINF, DC_QMAXF, DC_QMINT, DC_QMAXT, DC_LOSS0, DC_LOSS1 = range(9, 17)

# Cost models, and the columns of a cost table. The parameters run from COST to the end of the row.
PW_LINEAR, POLYNOMIAL = 1, 2
MODEL, STARTUP, SHUTDOWN, NCOST, COST = range(5)

# What users call each column: in `Case`'s DataFrames, in table files and in messages.
LABELS = {
    "bus": (
        "bus", "type", "pd", "qd", "gs", "bs", "area", "vm", "va", "base_kv", "zone", "vmax", "vmin",
    ),
    "gen": (
        "bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "in_service", "pmax", "pmin",
        "pc1", "pc2", "qc1min", "qc1max", "qc2min", "qc2max",
        "ramp_agc", "ramp_10", "ramp_30", "ramp_q", "apf",
    ),
    "branch": (
        "from_bus", "to_bus", "r", "x", "b", "rating", "rating_b", "rating_c", "tap", "shift",
        "in_service", "angle_min", "angle_max",
    ),
    "dcline": (
        "from_bus", "to_bus", "in_service", "p_from", "p_to", "q_from", "q_to", "v_from", "v_to",
        "pmin", "pmax", "qmin_from", "qmax_from", "qmin_to", "qmax_to", "loss0", "loss1",
    ),
}  # fmt: skip

# What users call one row of each table.
ELEMENTS = {"bus": "bus", "gen": "generator", "branch": "branch", "dcline": "DC line"}
