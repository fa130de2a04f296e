"""From a volume to what an inspector hands over: markers, the strongest echoes, a table and a report."""
