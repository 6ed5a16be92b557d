"""Recognising dates, assets and values in a table, whether it is a file or in memory."""
