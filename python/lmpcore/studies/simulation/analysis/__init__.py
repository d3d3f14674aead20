"""What a simulation's stored tables answer. Each analysis reads a run at a time, and prices nothing.

periods, hubs               the two ways to group: intervals into periods, and buses into hubs
quantities                  flows, loads and curtailment by interval
settlement, congestion      money over time, by payer and by limit
difference                  a price difference, split by cause
"""
