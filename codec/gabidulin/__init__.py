"""Implements Kötter and Kschischang's lifted Gabidulin code, with a bounded-distance decoder."""
