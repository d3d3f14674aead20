"""Unit commitment: a mixed-integer program over the dispatch's own rows, and its repair for AC."""
