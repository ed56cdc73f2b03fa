"""A result as files: result.nc, summary.json, matrix.csv, and exports for other programs."""
