"""Each picture, made once as plain data. `plots` renders it with Matplotlib, `report` as HTML.

A report holds dozens of panels, over which Matplotlib would take as long as the rest of a run.
"""
