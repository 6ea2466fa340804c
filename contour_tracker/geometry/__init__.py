"""Shapes and where they lie. Points are (x, y): x right, y down, (0, 0) the centre of the top-left pixel."""
