"""The route resolution method: search in space and time, then refine into ramped setpoints."""
