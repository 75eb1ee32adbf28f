"""Every stratum of a table in one ranked table and one forest plot."""
