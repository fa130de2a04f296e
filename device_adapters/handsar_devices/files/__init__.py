"""Our own file formats, and the containers under them: recordings, scan files, named arrays and tables.

What knows of a particular instrument belongs in `importers`, and what knows of poses in `poses`.
"""
