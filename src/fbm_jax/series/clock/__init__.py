"""The one reading of time, which arrays, pandas, xarray and files all go through.

`stamps` turns any times into NumPy's, and `order` finds their direction and their repeats. `repeats` merges
rows that share a time. `calendar` makes months and days equally long, and `spacing` finds the step.
`timeline` joins these for a batch, and `notes` says what was decided.
"""
