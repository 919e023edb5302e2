"""One reader for each format of file. None of them goes to the testbed."""
