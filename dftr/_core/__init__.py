"""The one place that calls user code, and the record of a run."""
