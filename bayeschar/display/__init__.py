"""What the plots and the report both show, worked out without Matplotlib."""
