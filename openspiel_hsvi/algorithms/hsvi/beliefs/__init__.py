"""The bounds and backups of games in which an occupancy state is a belief: PG-HSVI and POMDPs."""
