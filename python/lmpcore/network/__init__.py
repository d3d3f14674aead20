"""The grid in per unit and internal numbering: the face of the C++ core."""
