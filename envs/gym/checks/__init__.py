"""What is tested on a Python environment before its figures are believed."""
