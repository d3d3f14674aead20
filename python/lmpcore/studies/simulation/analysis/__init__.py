"""What a simulation's stored tables answer. Each analysis reads a run at a time, and prices nothing.

periods, hubs, groups       intervals into periods, buses into hubs, and loads and units into groups
quantities, overview        flows, loads and curtailment by interval, and each interval in a few figures
settlement, congestion      money over time, by payer and by limit
difference                  a price difference, split by cause
"""
