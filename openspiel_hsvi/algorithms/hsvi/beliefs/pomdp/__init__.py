"""The bounds and the backup of a POMDP, which need no LP."""
