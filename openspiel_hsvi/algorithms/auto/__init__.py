"""The method `auto`: cheap facts give a `Choice` of methods, and a `Race` settles the rest."""
