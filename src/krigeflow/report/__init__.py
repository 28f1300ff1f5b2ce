"""What a run tells its reader: each study's summary, the closing words and the report."""
