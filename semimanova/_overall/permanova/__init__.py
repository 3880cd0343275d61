"""PERMANOVA (Anderson 2001; McArdle and Anderson 2001). It is not in the paper."""
