"""Problems read from spreadsheets."""
