"""The form of notebook 7: choose a file, see what was understood, compare laws, and download a workbook."""
