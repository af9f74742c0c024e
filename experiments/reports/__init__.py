"""The views of a study's episodes: statistics, tables, plots, pages and the terminal."""
