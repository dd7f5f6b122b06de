"""The lifted Gabidulin code of Kötter and Kschischang, with a bounded-distance decoder."""
