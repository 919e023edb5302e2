"""One reader for each format of shape file. This package is not uploaded to the testbed."""
