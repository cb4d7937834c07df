"""The report's sections, each chosen by the columns present and never by the model's name.

A module here has a `POSITION` on the page and `sections(view)`, which yields none or more.
"""
