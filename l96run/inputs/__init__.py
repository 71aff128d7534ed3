"""Readers of text and tables, as people, spreadsheets and Fortran programs save them."""
