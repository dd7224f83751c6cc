"""A reader for each satellite product, which knows what bands its files hold and what they mean.

A product's index is the metadata file that lists the others. Each module's ``read`` returns the parts of the scene, or
None if it was given another product's index.
"""
