"""File formats: our recordings and scan files, named arrays, tables, Touchstone and DZT.

Making a scan of another program's files belongs in `importers`, and what knows of poses in `poses`.
"""
