"""This private package implements the method. Import from `lnrreg` instead. docs/development.md maps its folders."""
