"""Files: tables, case files, stored runs and reports."""
