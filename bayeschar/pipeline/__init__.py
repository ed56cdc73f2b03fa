"""The whole jobs: `characterize`, `compare`, `validate` and `fit_dip`."""
