"""`physmark run`: connects the nodes of an OPC UA server to guards. It detects nothing itself.

`service` puts the parts together, and is the place to start reading.
"""
