"""Figures, and the self-contained pages that explain a run or a sweep."""
