"""The method, a module per stage. Private: import from `lnrreg` instead."""
