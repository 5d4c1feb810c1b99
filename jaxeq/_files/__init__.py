"""Model files and tables in, labelled tables out."""
