"""The job of `romnet check`: judge a reduced file against its original."""
