"""Bounds as cuts, backed up by two LPs for each stage: for trees, POSGs and hidden information."""
