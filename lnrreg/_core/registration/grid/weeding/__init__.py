"""The weed stage weights each match, and replaces outliers by a vote among neighbouring nodes."""
