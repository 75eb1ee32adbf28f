"""The ``apcreg`` command. Each flag has the name of the Python argument that it sets."""
