"""This package draws figures, and writes the HTML pages that explain a run or a sweep."""
