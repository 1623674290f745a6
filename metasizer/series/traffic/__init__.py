"""The trains of a DC line: from a file of traces, from headways, or from a GTFS feed."""
