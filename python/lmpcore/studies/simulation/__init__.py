"""A series of intervals: tables in, runs priced side by side, a folder of Parquet files out.

dates, labels, columns, inputs, outages, schedule    the input tables, as arguments of `Market.price`
runs, pools                                          pricing a run of intervals, here or elsewhere
parts, folder, fingerprint                           what is stored, and from which inputs
driver, progress                                     `simulate` itself
result, export                                       reading the outcome
"""
