"""What every floor needs: errors, warning codes, limits, and whole-or-nothing writes."""
