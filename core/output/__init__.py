"""Writing files, tables, figures and pages."""
