"""A series of intervals: tables in, runs priced side by side, a folder of Parquet files out.

dates, labels, vocabulary, columns, outages, inputs    reading the input tables
schedule, timeline, horizons, study                    what is to be priced, and how it is cut into runs
runs, agenda, pools                                    pricing the runs, here or elsewhere
tables, parts, stored_inputs, fingerprint, folder      what is stored, and from which inputs
driver, progress, clearing                             `simulate` and `Market.clear` themselves
result, finding, replay, redispatch, export            reading the outcome
analysis/                                              what it answers over time
"""
