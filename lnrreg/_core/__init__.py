"""The method. Private: import from `lnrreg` instead. docs/development.md maps the folders."""
