"""Routes, for one robot and for teams. A nominal controller: only the filter guarantees."""
