"""Timestamps: the ways of writing them, the changes of the clocks, and what must not be guessed."""

import datetime as dt

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lmpcore
from lmpcore.studies.simulation.dates import read_dates

pytestmark = pytest.mark.filterwarnings("error::lmpcore.LmpWarning")
AUTUMN = pd.date_range("2025-11-02", periods=4, freq="h", tz="America/New_York")


@pytest.fixture
def simulate(tmp_path):
    def run(header, stamps, **options):
        rows = "".join(f"{stamp};1\n" for stamp in stamps)
        (tmp_path / "loads.csv").write_text(f"{header};scale\n{rows}", encoding="utf-8")
        lmpcore.simulate("pjm5", tmp_path / "loads.csv", tmp_path / "out", model="dc", **options)
        return lmpcore.open_simulation(tmp_path / "out")

    return run


@pytest.mark.parametrize(
    ("header", "stamps"),
    [
        ("timestamp", ["2025-03-12T23:00:00", "2025-03-13"]),
        ("timestamp", ["2025-03-12 23:00", "2025-03-12 24:00"]),
        ("Time", ["12/03/2025 23:00", "13/03/2025 00:00"]),
        ("Time", ["3/12/2025 11:00 PM", "3/13/2025 12:00 AM"]),
        ("Zeit", ["12.03.2025 23:00", "13.03.2025 00:00"]),
        ("", ["Wed, 12 March 2025 23:00", "Mar 13th, 2025"]),
        ("when", ["12-Mar-25 23:00", "13-Mar-25 0:00"]),
        ("snapshot", ["2025/3/12 23:00", "2025年3月13日 0:00"]),
        ("Date/Time", ["45728,9583333333", "45729"]),
        ("Date;Time", ["2025-03-12;23:00", "2025-03-13;0:00"]),
        ("Date;Hour Ending", ["2025-03-12;24", "2025-03-13;1"]),
        ("Date;Hour Ending", ["2025-03-12;24:00", "2025-03-13;01:00"]),
        ("period;timestep", ["2030;2025-03-12 23:00", "2030;2025-03-13"]),
        ("hour;snapshot", ["1;2025-03-12 23:00", "2;2025-03-13"]),
        ("Year;Month;Day;Period", ["2025;3;12;24", "2025;3;13;1"]),
        ("year;month;day;hour", ["2025;3;12;23", "2025;3;13;0"]),
        ("date;hour", ["20250312;23", "20250313;0"]),
        ("Interval End;Interval Start", ["2025-03-13 00:00;2025-03-12 23:00", "2025-03-13 01:00;2025-03-13"]),
    ],
)
def test_ways_to_write_two_hours(simulate, header, stamps):
    assert simulate(header, stamps).lmp.index.tolist() == [
        dt.datetime(2025, 3, 12, 23),
        dt.datetime(2025, 3, 13),
    ]


@pytest.mark.parametrize(
    ("header", "stamps", "options", "message"),
    [
        ("time", ["01/02/2025 00:00", "02/02/2025 00:00"], {}, "line 2.*ambiguous.*01 February.*02 January"),
        ("time", ["13/02/25"], {}, "ambiguous"),
        ("Year;Month;Day;Period", ["2025;2;30;1"], {}, "line 2: year 2025, month 2, day 30 is no date"),
        ("Year;Month;Day;Period", ["2025;2;3;0"], {}, "period 0 is not a whole number from 1"),
        ("Year;Month;Day;Period", ["2025;2;3;30"], {}, "count to 30, which does not tell their length"),
        ("Year;Month;Day;Period", ["2025;11;2;25"], {}, "period 25 of 60 minutes lies past the end"),
        ("time", ["2025-01-01"], {"interval": "soon"}, "interval is 'soon'; give a length"),
        ("time", ["2025-01-01"], {"interval": 0}, "interval is 0; give a length"),
        ("time", ["13/02/2025", "02/14/2025"], {}, "line 3.*does not fit the order"),
        ("time", ["13/02/2025"], {"date_order": "mdy"}, "does not fit date_order"),
        ("time", ["2025-02-30"], {}, "cannot be read as a date"),
        ("time", ["2025-02-03 25:00"], {}, "cannot be read as a date"),
        ("time", ["2025-02-03 01:00 CST"], {}, "cannot be read as a date"),
        ("time", ["2025-02-03", ""], {}, "line 3: time is empty"),
        ("time", ["2025-02-03 01:00Z", "2025-02-03 02:00"], {}, "line 3: some times have an offset"),
        ("time", ["2025-03-09 02:00"], {"timezone": "America/New_York"}, "skip 2025-03-09 02:00"),
        ("time", ["2025-03-09 02:00"], {"timezone": "Eastern"}, "no time zone 'Eastern'"),
        ("date;hour", ["2025-03-09;1", "2025-03-09;2"], {}, "from 0 or from 1"),
        ("date;HE", ["2025-11-02;25"], {}, "not from 1 to 24"),
        ("Interval End", ["2025-03-09 01:00"], {}, "marks the end"),
    ],
)
def test_what_is_not_guessed(simulate, header, stamps, options, message):
    with pytest.raises(lmpcore.CaseError, match=message):
        simulate(header, stamps, **options)


@pytest.mark.parametrize(
    ("order", "day"), [("dmy", "2003-02-01"), ("mdy", "2003-01-02"), ("ymd", "2001-02-03")]
)
def test_date_order_settles_it(simulate, order, day):
    assert simulate("date", ["01/02/03"], date_order=order).lmp.index[0] == pd.Timestamp(day)


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    st.lists(st.datetimes(dt.datetime(1970, 1, 1), dt.datetime(2060, 1, 1)), min_size=1, max_size=3),
    st.sampled_from(["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%y/%m/%d", "%Y.%m.%d", "%b %d, %Y"]),
    st.sampled_from([" %H:%M:%S.%f", " %I:%M:%S.%f %p"]),
)
def test_a_date_is_read_rightly_or_refused(moments, day, clock):
    try:
        assert read_dates([moment.strftime(day + clock) for moment in moments], None, str) == moments
    except lmpcore.CaseError as error:
        assert "ambiguous" in str(error)
        assert day not in ("%Y.%m.%d", "%b %d, %Y")


def test_offsets_are_kept_through_the_change_of_the_clocks(simulate, tmp_path):
    stamps = [str(time) for time in AUTUMN]
    simulation = simulate("Interval Start", stamps)
    assert simulation.lmp.index.tolist() == AUTUMN.tolist()
    simulation.export(tmp_path / "long.csv", buses=1)
    assert pd.read_csv(tmp_path / "long.csv")["Interval Start"].tolist() == stamps


def test_a_zone_tells_the_repeated_hour_apart(simulate):
    index = simulate("time", AUTUMN.tz_localize(None), timezone="America/New_York").lmp.index
    assert index.equals(AUTUMN)


def test_without_a_zone_the_repeated_hour_is_kept_twice_and_matched_in_order(simulate):
    clock = AUTUMN.tz_localize(None)
    with pytest.warns(lmpcore.LmpWarning, match="line 4: the interval 2025-11-02 01:00:00 occurs twice"):
        simulation = simulate("time", clock, offers=pd.DataFrame({5: [10, 11, 12, 13]}, clock))
    assert simulation.lmp.index.equals(clock)
    assert simulation.lmp[5].tolist() == pytest.approx([10, 11, 12, 13])


def test_tables_in_different_zones_are_matched_by_the_moment(simulate):
    offers = pd.DataFrame({"Time (UTC)": AUTUMN.tz_convert(None), 5: [10, 11, 12, 13]})[::-1]
    assert simulate("time", AUTUMN, offers=offers).lmp[5].tolist() == pytest.approx([10, 11, 12, 13])


@pytest.mark.parametrize(
    "index",
    [
        AUTUMN,
        AUTUMN.tz_convert("UTC").rename("snapshot"),
        pd.Index([7, 3, 5, 9]),
        pd.Index(list("wxyz"), name="s"),
    ],
)
def test_a_dataframes_index_comes_back(tmp_path, index):
    loads = pd.DataFrame({"scale": 1.0}, index)
    for simulation in (lmpcore.simulate("pjm5", loads, tmp_path), lmpcore.open_simulation(tmp_path)):
        pd.testing.assert_index_equal(simulation.lmp.index, index)
        pd.testing.assert_index_equal(simulation.status.index, index)


@pytest.mark.parametrize(
    ("periods", "options", "times"),
    [
        ([2, 3, 25], {"timezone": "America/New_York"}, ["01:00-04:00", "01:00-05:00", "23:00-05:00"]),
        ([1, 2, 288], {}, ["00:00", "00:05", "23:55"]),
        ([1, 2, 3], {"interval": "30min"}, ["00:00", "00:30", "01:00"]),
    ],
)
def test_periods_count_through_the_day(simulate, periods, options, times):
    simulation = simulate("Year;Month;Day;Period", [f"2025;11;2;{each}" for each in periods], **options)
    assert simulation.lmp.index.tolist() == [pd.Timestamp(f"2025-11-02 {time}") for time in times]


@pytest.mark.parametrize(
    ("hours", "lengths"),
    [
        ([0], [1]),
        ([0, 0.5, 1], [0.5] * 3),
        ([2, 0, 1], [1] * 3),
        ([0, 1, 3, 4], [1] * 4),
        ([0, 1, 2, 2000, 2001, 4000], [1] * 6),
        ([0, 24, 49, 73], [24, 25, 24, 24]),
        ([0, 0.25, 0.5, 0.75, 1, 2, 3, 4], [0.25] * 4 + [1] * 4),
    ],
)
def test_an_interval_lasts_until_the_next_but_not_through_a_gap(hours, lengths):
    times = pd.Timestamp("2025-01-01") + pd.to_timedelta(hours, unit="h")
    assert lmpcore.simulate("pjm5", pd.Series(0.5, times), model="dc").hours.tolist() == lengths


@pytest.mark.parametrize("interval", ["30min", "0.5 h", 0.5, "0.5", dt.timedelta(minutes=30), [0.25, 0.75]])
def test_the_length_may_be_given(interval):
    # At half its load, pjm5 takes 450 MW at 10 $/MWh.
    assert lmpcore.simulate("pjm5", [0.5, 0.5], model="dc", interval=interval).cost == pytest.approx(4500)
