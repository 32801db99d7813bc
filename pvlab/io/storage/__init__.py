"""pvlab's own files: netCDF and CSV."""
