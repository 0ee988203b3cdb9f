"""Users' policies: tables, networks, mixtures and any of OpenSpiel's, and how they are read."""
