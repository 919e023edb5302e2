"""Routes, for one robot and for teams. A nominal controller: the filter stays the only guarantee."""
