"""Measure a finished cycle's record, then judge the measurements."""
